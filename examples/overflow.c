/* What this prints depends on how it is compiled: it overflows an int, and compares with a NaN. */
#include <limits.h>
#include <stdio.h>

int main(int argc, char **argv) {
    (void)argv;
    int big = INT_MAX - 1 + argc;
    volatile double zero = 0;
    double nan = zero / zero;
    printf("%s, %s\n", big + argc > big ? "grows" : "wraps", nan != nan ? "NaN" : "no NaN");
    return 0;
}
