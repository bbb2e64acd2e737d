/* Takes blocks of COUNT vectors, from `block` up to `end`, through a whole chain. They stay in
 * registers meanwhile. chain.h includes this once for each count, because a function that jumps to
 * its own labels cannot be inlined. */
static void RUN_BLOCKS_OF(COUNT)(const int32_t *steps, const double *memory, double *block,
                                 const double *end) {
    static const void *const places[] = {&&STOP, PM_UNARY_STEPS(PLACE) PM_BINARY_STEPS(PLACE_PAIR)};
    const int32_t *step = steps;
    const double *scalar;
    vector held[COUNT], *operand;
    EACH held[i] = spread(0.0);
    goto *places[*step];

    PM_BINARY_STEPS(BINARY_STEP);
NEGATIVE:
    EACH held[i] = -held[i];
    NEXT_STEP();
ABSOLUTE:
    EACH held[i] = magnitude(held[i]);
    NEXT_STEP();
SQUARE:
    EACH held[i] *= held[i];
    NEXT_STEP();
SQRT:
    EACH held[i] = root(held[i]);
    NEXT_STEP();
STORE:
    operand = OPERAND;
    EACH operand[i] = held[i];
    if (step[2] != PM_STOP)
        NEXT_STEP();
STOP:
    block += COUNT * VECTOR;
    if (block < end)
        goto *places[*(step = steps)];
}
#undef COUNT
