"""Tables 4 and 9 of Kendall, Nichols and Hines (1997), from Patuxent Wildlife Research Center, Maryland.

Each entry maps (period last seen, period caught) to the animals with the patterns 11, 10 and 01.
A fourth number counts animals caught without a pattern.
"""

PEROMYSCUS_GRID1_RELEASED = [22, 16, 7, 5, 9, 25]
PEROMYSCUS_GRID1 = {
    (0, 1): (18, 0, 4), (0, 2): (0, 0, 1), (0, 3): (1, 0, 3), (0, 4): (0, 1, 7),
    (0, 5): (1, 1, 6), (0, 6): (5, 3, 1), (0, 7): (0, 1, 0),
    (1, 2): (8, 1, 6),
    (2, 3): (1, 1, 1), (2, 6): (5, 1, 0),
    (3, 4): (0, 0, 1, 1), (3, 5): (2, 0, 1), (3, 6): (1, 1, 0),
    (4, 5): (0, 0, 2), (4, 6): (2, 0, 0),
    (5, 6): (5, 1, 0), (5, 7): (1, 0, 1),
    (6, 7): (7, 7, 4),
}  # fmt: skip

PEROMYSCUS_GRID2_RELEASED = [20, 15, 6, 6, 7, 20]
PEROMYSCUS_GRID2 = {
    (0, 1): (14, 2, 4), (0, 2): (1, 1, 3), (0, 3): (3, 0, 1), (0, 4): (0, 0, 4),
    (0, 5): (2, 1, 0), (0, 6): (2, 4, 0),
    (1, 2): (2, 1, 7), (1, 6): (1, 0, 0),
    (2, 3): (0, 0, 2), (2, 4): (0, 0, 2), (2, 6): (2, 2, 0), (2, 7): (1, 0, 0),
    (3, 5): (1, 0, 1), (3, 6): (0, 1, 0), (3, 7): (0, 1, 0),
    (4, 5): (0, 1, 1), (4, 6): (1, 1, 0),
    (5, 6): (4, 2, 0),
    (6, 7): (10, 1, 2),
}  # fmt: skip

MICROTUS_RELEASED = [49, 67, 45]
MICROTUS = {
    (0, 1): (38, 4, 7), (0, 2): (10, 6, 11), (0, 3): (6, 3, 4), (0, 4): (5, 5, 10),
    (1, 2): (33, 7, 0), (1, 3): (1, 0, 0),
    (2, 3): (19, 7, 5), (2, 4): (1, 2, 0),
    (3, 4): (23, 3, 3),
}  # fmt: skip

# Of the voles released in one period, how many were caught 1, 2, ... 5 times in a later one.
MICROTUS_FREQUENCIES = {
    (1, 2): (3, 14, 13, 10, 0),
    (2, 3): (11, 4, 6, 5, 5),
    (3, 4): (2, 7, 4, 7, 9),
    (1, 3): (5, 2, 4, 4, 4),
    (2, 4): (3, 8, 1, 5, 8),
}
