/* The former names of exit_status.h. */
#pragma once

#include "base/exit_status.h"

#define farewell exit_status
#define farewell_open exit_status_listen
#define farewell_begin exit_status_begin
#define farewell_end exit_status_send
#define farewell_connect exit_status_connect
