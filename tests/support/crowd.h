/* Many threads on the library, in the current directory. They abort if one sees something wrong. */
#pragma once

/* Every kind of call on one writable handle, from threads with the smallest stack that is allowed.
 */
void crowd_share_a_writer(const char *file);

/* Each thread creates, imports, exports and checks an image of its own. */
void crowd_run_jobs(void);
