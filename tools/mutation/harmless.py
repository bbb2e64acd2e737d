"""The drawn faults that cannot change a result, and why."""

HARMLESS: dict[str, str] = {
    "hybrj:363:nan:1": "the ratio is 0, or a finite number over a positive one, so never NaN",
    "lmstr1:136:m-for-n:1": "lmstr refuses m < n itself, with the same info",
    "rwupdt:90:nan:1": "given a NaN, both branches make the sine and the cosine NaN",
    "r1mpyq:64:boundary:1": "at equality the next statement sets the sine again",
    "r1updt:114:boundary:1": "no double times the largest number rounds to exactly 1",
}
