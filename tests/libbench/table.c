#include "tests/libbench/table.h"

#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_NAMES 8U
#define MAX_ROUNDS 64U

struct names {
    const char *items[MAX_NAMES];
    unsigned count;
};

struct cell {
    double values[MAX_ROUNDS];
    unsigned count;
};

static struct {
    struct names rows, columns;
    struct cell cells[MAX_NAMES][MAX_NAMES];
} table;

static unsigned index_of(struct names *names, const char *name)
{
    unsigned i = 0;
    while (i < names->count && strcmp(names->items[i], name) != 0)
        i++;
    if (i == MAX_NAMES)
        errx(1, "too many rows or columns");
    names->items[i] = name;
    names->count += i == names->count;
    return i;
}

void table_add(const char *row, const char *column, double value)
{
    struct cell *cell = &table.cells[index_of(&table.rows, row)][index_of(&table.columns, column)];
    if (cell->count == MAX_ROUNDS)
        errx(1, "at most %u rounds", MAX_ROUNDS);
    cell->values[cell->count++] = value;
}

static int ascending(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double sort_for_median(struct cell *cell)
{
    qsort(cell->values, cell->count, sizeof cell->values[0], ascending);
    return (cell->values[cell->count / 2] + cell->values[(cell->count - 1) / 2]) / 2;
}

static void print_cell(struct cell cell, const struct cell *first)
{
    struct cell ratios = {.count = cell.count};
    for (unsigned i = 0; first && i < cell.count; i++)
        ratios.values[i] = first->values[i] / cell.values[i];
    if (cell.count > 0)
        printf(" %.0f", sort_for_median(&cell));
    if (first && cell.count > 0) {
        const double median = sort_for_median(&ratios);
        printf(": %.2f× (%.2f–%.2f)", median, ratios.values[0], ratios.values[cell.count - 1]);
    }
    printf(" |");
}

void table_print(const char *title)
{
    printf("| %s |", title);
    for (unsigned column = 0; column < table.columns.count; column++)
        printf(" %s |", table.columns.items[column]);
    printf("\n|---|");
    for (unsigned column = 0; column < table.columns.count; column++)
        printf("--:|");
    for (unsigned row = 0; row < table.rows.count; row++) {
        printf("\n| %s |", table.rows.items[row]);
        for (unsigned column = 0; column < table.columns.count; column++)
            print_cell(table.cells[row][column], column ? &table.cells[row][0] : NULL);
    }
    printf("\n\n");
    fflush(stdout);
    memset(&table, 0, sizeof table);
}
