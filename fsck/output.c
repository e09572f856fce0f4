#include "fsck/output.h"

#include "base/quote.h"
#include "base/report.h"

#include <inttypes.h>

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

static void print_json(const struct finding *finding, bool first)
{
    printf("%s\n  {\"code\": \"%s\", \"repair\": %s, \"known\": %s, ", first ? "" : ",",
           finding_code(finding->kind), finding_is_repair(finding->kind) ? "true" : "false",
           finding->known ? "true" : "false");
    print_json_string("path", finding->path);
    fputs(", ", stdout);
    print_json_string("snapshot", finding->snapshot);
    if (finding->inode)
        printf(", \"inode\": %" PRIu32, finding->inode);
    if (finding->length)
        printf(", \"offset\": %" PRIu64 ", \"length\": %" PRIu64, finding->offset, finding->length);
    fputs(", ", stdout);
    print_json_string("message", finding_text(finding->kind));
    putchar('}');
}

static void print_text(const struct finding *finding)
{
    if (finding_is_repair(finding->kind))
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
        printf("inode %" PRIu32 ": ", finding->inode);
    }
    fputs(finding_text(finding->kind), stdout);
    if (finding->length)
        printf(" (%sbytes %" PRIu64 "-%" PRIu64 ")", finding->inode ? "" : "image ",
               finding->offset, finding->offset + finding->length - 1);
    puts(finding->known ? " (known since a repair)" : "");
}

static void end_unreachable(struct output *output)
{
    if (output->unreachable > UNREACHABLE_SHOWN)
        printf("%" PRIu64 " more inodes: no path leads to them\n",
               output->unreachable - UNREACHABLE_SHOWN);
    output->unreachable = 0;
}

void output_finding(void *context, const struct finding *finding)
{
    struct output *output = context;
    progress_clear(&output->progress);
    if (finding->kind != FOUND_UNREACHABLE)
        end_unreachable(output);
    if (output->json)
        print_json(finding, output->printed == 0);
    else if (finding->kind != FOUND_UNREACHABLE || ++output->unreachable <= UNREACHABLE_SHOWN)
        print_text(finding);
    output->printed++;
    output->serious |= !finding->known && !finding_is_harmless(finding->kind);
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
                     const struct check_result *result, const char *cause)
{
    printf("%s], \"status\": \"%s\", ", output->printed ? "\n" : "", status_word(status));
    if (status == FSCK_FAILED)
        print_json_string("error", cause);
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

void output_end(struct output *output, enum fsck_status status, const struct check_result *result,
                const char *cause)
{
    progress_clear(&output->progress);
    end_unreachable(output);
    if (output->json)
        end_json(output, status, result, cause);
    if (status == FSCK_FAILED)
        report_error("%s: %s", output->image, cause);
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
