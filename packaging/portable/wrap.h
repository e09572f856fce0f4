/*
 * Even a static glibc goes to the host for three things: character sets, locales and accounts. It
 * then loads libraries that need not exist, and crashes on those of another version. The files in
 * this folder stand in for all three in the portable programs.
 *
 * WRAP(name) sends every call of `name`, the libraries' too, to __wrap_name, which may call
 * __real_name. mk/portable.mk finds these lines, and tells the linker.
 */
#pragma once

#define WRAP(name) __typeof__(name) __wrap_##name, __real_##name
