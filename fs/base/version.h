#pragma once

#define BTREEFS_VERSION "2.0.0"
