#include "fsck/output.h"

#include "base/quote.h"
#include "base/report.h"
#include "base/size.h"

#include <inttypes.h>
#include <string.h>

#define UNREACHABLE_SHOWN 5U

static void print_json_string(const char *name, const char *value)
{
    printf("\"%s\": ", name);
    if (value)
        quote_json(stdout, value, strlen(value));
    else
        fputs("null", stdout);
}

void output_begin(struct output *output)
{
    if (!output->json)
        return;
    fputs("{", stdout);
    print_json_string("image", output->image);
    fputs(", \"findings\": [", stdout);
}

static void print_json(const struct btreefs_finding *finding, bool first)
{
    printf("%s\n  {\"code\": \"%s\", \"repair\": %s, \"known\": %s, ", first ? "" : ",",
           finding->code, finding->is_repair ? "true" : "false",
           finding->is_known ? "true" : "false");
    print_json_string("path", finding->path);
    fputs(", ", stdout);
    print_json_string("snapshot", finding->snapshot);
    if (finding->from_snapshot) {
        fputs(", ", stdout);
        print_json_string("from_snapshot", finding->from_snapshot);
    }
    if (finding->inode)
        printf(", \"inode\": %" PRIu64, finding->inode);
    if (finding->length)
        printf(", \"offset\": %" PRIu64 ", \"length\": %" PRIu64, finding->offset, finding->length);
    fputs(", ", stdout);
    print_json_string("message", finding->text);
    putchar('}');
}

static void print_text(const struct btreefs_finding *finding)
{
    if (finding->is_repair)
        fputs("repair: ", stdout);
    if (finding->snapshot) {
        fputs("snapshot '", stdout);
        quote_text(stdout, finding->snapshot, strlen(finding->snapshot));
        fputs("': ", stdout);
    }
    if (finding->path) {
        quote_text(stdout, finding->path, strlen(finding->path));
        fputs(": ", stdout);
    } else if (finding->inode) {
        printf("inode %" PRIu64 ": ", finding->inode);
    }
    fputs(finding->text, stdout);
    if (finding->from_snapshot) {
        fputs(", that of snapshot '", stdout);
        quote_text(stdout, finding->from_snapshot, strlen(finding->from_snapshot));
        putchar('\'');
    }
    if (finding->length)
        printf(" (%sbytes %" PRIu64 "-%" PRIu64 ")", finding->inode ? "" : "image ",
               finding->offset, finding->offset + finding->length - 1);
    puts(finding->is_known ? " (in a snapshot that is marked as damaged)" : "");
}

static void end_unreachable(struct output *output)
{
    if (output->unreachable > UNREACHABLE_SHOWN)
        printf("%" PRIu64 " more inodes: no path leads to them\n",
               output->unreachable - UNREACHABLE_SHOWN);
    output->unreachable = 0;
}

int output_progress(void *context, const struct btreefs_progress *progress)
{
    struct output *output = context;
    progress_show(&output->progress,
                  &(struct observer_progress){progress->phase, progress->files, progress->bytes,
                                              progress->total_bytes});
    return 0;
}

void output_finding(void *context, const struct btreefs_finding *finding)
{
    struct output *output = context;
    progress_clear(&output->progress);
    const bool unreachable = strcmp(finding->code, "unreachable") == 0;
    if (!unreachable)
        end_unreachable(output);
    if (output->json)
        print_json(finding, output->printed == 0);
    else if (!unreachable || ++output->unreachable <= UNREACHABLE_SHOWN)
        print_text(finding);
    output->printed++;
    output->serious |= !finding->is_known && !finding->is_harmless;
}

static const char *status_word(enum fsck_status status)
{
    if (status == FSCK_CLEAN)
        return "clean";
    if (status == FSCK_REPAIRED)
        return "repaired";
    return status == FSCK_DAMAGED ? "damaged" : "failed";
}

static void end_json(const struct output *output, enum fsck_status status,
                     const struct btreefs_check_result *result)
{
    printf("%s], \"status\": \"%s\", ", output->printed ? "\n" : "", status_word(status));
    if (status == FSCK_FAILED)
        print_json_string("error", btreefs_cause());
    else
        printf("\"problems\": %" PRIu64 ", \"files\": %" PRIu64 ", \"directories\": %" PRIu64
               ", \"snapshots\": %" PRIu64 ", \"used_bytes\": %" PRIu64,
               result->problems, result->files, result->directories, result->snapshots,
               result->used_bytes);
    puts("}");
}

static void print_count(uint64_t count, const char *one, const char *many)
{
    printf(", %" PRIu64 " %s", count, count == 1 ? one : many);
}

void output_end(struct output *output, enum fsck_status status,
                const struct btreefs_check_result *result)
{
    end_unreachable(output);
    if (output->json)
        end_json(output, status, result);
    if (status == FSCK_FAILED)
        report_quoted(btreefs_message());
    if (output->json || status == FSCK_FAILED)
        return;
    quote_text(stdout, output->image, strlen(output->image));
    printf(": %s", status_word(status));
    if (result->problems)
        print_count(result->problems, "problem", "problems");
    print_count(result->files, "file", "files");
    print_count(result->directories, "directory", "directories");
    print_count(result->snapshots, "snapshot", "snapshots");
    printf(", %s used%s\n", size_format(result->used_bytes).text,
           output->data_unread ? " (file data not read)" : "");
}
