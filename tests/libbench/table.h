/* Collects what each round measures, and prints medians and ratios as Markdown. */
#pragma once

/* Rows and columns appear in the order of their first value. */
void table_add(const char *row, const char *column, double value);

/* Prints and clears. The other columns also show how many times their value the first one's is: the
 * median over the rounds, with the lowest and the highest. */
void table_print(const char *title);
