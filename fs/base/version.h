#pragma once

#define BTREEFS_VERSION "1.0.0"
