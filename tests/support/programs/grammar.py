r"""The templates of generated programs, aimed at where a lowering may depart from Python.

A capital letter stands for any template of its rule. Templates are parted by ` ; ` or a new line,
and within one, `\n` starts a line and `\t` indents it. Those on a rule's first line are its plain
ones, which are taken most often and which end an expansion.
"""

# The first value of each variable. The input is `x`, and `c` is a public argument.
VARIABLES = {
    "a": "1",
    "b": "0",
    "u": "[]",
    "w": "[3, 1, 2, 1]",
    "t": "{0: 5, 1: 0}",
    "p": "(2, 0, 2)",
    "s": "'abca'",
    "o": "None",
    "q": "reversed(w)",
    "r": "enumerate(x)",
}

# What a module may define beside its mechanism.
DEFINITIONS = {
    "SHIFT": "SHIFT = -2",
    "ROW": "ROW = (1, 2.5)",
    "TABLE": "TABLE = {'k': [4, -0.25]}",
    "above": """
def above(items, bound=0):
    for item in items:
        if item > bound:
            return item
    return bound""",
    "twice": """
def twice(items):
    return sum(items) + 2 * len(list(items))""",
    "split": """
def split(items):
    first, *rest = items
    return [*rest, first]""",
    "ignore": """
def ignore(items):
    pass""",
    "lazily": """
def lazily(items, step):
    return enumerate(item + step for item in items)""",
    "note": """
def note(items, item):
    items.append(item)
    return item""",
    "minus": """
def minus(left, right=SHIFT, *, times=1):
    left -= right
    return left * times""",
    "down": """
def down(n, depth=2):
    return down(n + 1, depth - 1) - n if depth > 0 else geometric(n, 1)""",
    "total": """
def total(items):
    if not items:
        return 0
    return items[0] + 2 * total(items[1:])""",
    "find": """
def find(items, wanted):
    for i, first in enumerate(items):
        for second in items[i:]:
            if second < first:
                break
            if first + second >= wanted:
                return i
        else:
            continue
        wanted -= 1
    return -1""",
}

_NUMBERS = r"""V ; V ; V ; K ; E
    N + N ; N - N ; N * N ; N / H ; N // H ; N % H ; N / N ; N // N ; N % N ; V ** 2 ; V ** Z
    2 ** (I % 3) ; abs(V) ** 0.5 ; -N ; +N ; -B ; +B ; B + B ; B * N ; E - E ; E - E * E ; V + K
    I << 1 ; I >> 1 ; 1 << I % 3 ; I & I ; I | I ; I ^ I ; B & I ; N if B else N
    E if E else E ; N or N ; N and N ; E or E or E ; E and E or E ; B and N ; B or N
    U[I] ; L[I] ; T[Z] ; U[E] ; U[len(U) // 2] ; t[I % 2] ; D[N] ; range(1, 7, 2)[I] ; SHIFT
    TABLE['k'][Z] ; [N, N][B] ; o if o is not None else K ; abs(N) ; abs(B) ; int(N) ; int(B)
    int(V / 2) ; int('12') ; int('11', 2) ; int() ; float(N) ; float(B) ; float('0.5') ; float()
    round(N) ; round(V / 2) ; round(N, Z) ; round(N, ndigits=1) ; round(N, None) ; pow(V, 2)
    pow(I, 2, 3) ; pow(E, Z) ; divmod(N, H)[Z] ; Fraction(I, 3) ; Fraction(N) ; Fraction('1/2')
    Fraction(I, I) ; Fraction(denominator=2, numerator=I) ; len(L) ; len(D) ; len(T) ; len(W)
    len(range(I, I)) ; len(t.items()) ; sum(G) ; sum(G) ; sum(G, N) ; sum(G, start=E)
    sum(B for v in Q) ; sum(U, U.pop()) ; max(G) ; min(G) ; max(N, N) ; min(N, N) ; max(E, E, E)
    min(N, N, K) ; max(V, float(V)) ; min(1, True, 1.0) ; max(G, default=E) ; min(G, default=N)
    max(G, key=F) ; min(G, key=F) ; max(N, N, key=F) ; min(E, E, key=F) ; max(U, key=None)
    max(G, key=F, default=E) ; min(G, default=E, key=F) ; max(t, key=t.get) ; max(R)[Z]
    min(R, key=lambda v: v[1])[0] ; max(range(len(x)), key=x.__getitem__, default=-1)
    min(range(len(w)), key=lambda v: w[v]) ; x.index(max(x)) ; U.index(N) ; w.index(1, Z)
    w.index(N, Z, I) ; T.index(N) ; s.index('c') ; range(5).index(I) ; L.count(N) ; T.count(N)
    W.count('a') ; range(3).count(N) ; t.get(N, N) ; D.get(E, E) ; t.get(N) or 0 ; t.pop(I, E)
    t.pop(I) ; t.setdefault(I, E) ; U.pop(I) ; L.pop() ; math.ceil(N) ; math.floor(N)
    math.floor(V * K) ; math.fabs(N) ; math.exp(min(N, 2)) ; math.expm1(min(N, 2)) ; math.log(N)
    math.log(1 + abs(N), 2) ; math.log10(H) ; math.log10(N) ; math.log1p(N) ; math.log2(N)
    math.pow(V, Z) ; math.sqrt(N) ; math.sqrt(abs(N)) ; min(math.inf, N) ; max(N, -math.inf)
    max(float('-inf'), N) ; max(N, math.nan) ; math.e ; math.pi * V ; math.tau ; laplace(N, H)
    laplace(scale=1 + abs(E), center=E) ; laplace(N, N) ; V + laplace(0, H) ; gaussian(N, H)
    gaussian(sigma=H, center=N) ; V - 2 * gaussian(0, 1) ; exponential(N, H) ; geometric(N, H)
    geometric(N, alpha=0.5) ; geometric(E, scale=1 + abs(E)) ; V - geometric(0, 1)
    discrete_gaussian(N, H) ; discrete_gaussian(V, sigma_sq=N) ; uniform_int(3) ; uniform_int(N)
    softmax_choice(L, H) ; softmax_choice(scale=H, scores=T) ; softmax_choice(range(3), 1)
    above(G, N) ; above(bound=E, items=G) ; twice(G) ; ignore(G) or 0 ; minus(E, E) ; minus(N)
    minus(times=E, right=E, left=E) ; down(N) ; down(N, depth=len(x)) ; total(L) ; find(L, N)
    s.count('a', Z) ; s.count(W, Z, I) ; Fraction(numerator=N)
    statistics.median(G) ; statistics.median(data=L) ; statistics.median([N, N, E])
"""

_STATEMENTS = r"""V = N ; V += N ; U.append(N) ; u = L ; V -= E
    a = b = N ; a = U[I] = E ; b: float = N ; V *= N ; V /= H ; V //= H ; V %= H ; V **= 2
    a <<= 1 ; a >>= 1 ; a &= I ; a |= I ; b ^= I ; U = U ; u = w = L ; u = U\nu.append(N) ; o = A
    u = U\nu += Q ; u = U\nu = u + L ; U += Q ; u = U\nu *= Z ; o = p\np += T ; s += W ; t = D
    o = t\nt |= D ; t |= P ; U[I] = N ; U[E] = E ; U[I] += N ; U[E] += E ; w[Z] -= w.pop()
    w[w.pop()] += w.pop() ; t[E] = E ; t[I % 2] += E ; t[N] = t.get(N, 0) + 1 ; t[0] += t.pop(0)
    U[:1] = Q ; U[I:I] = L ; w[::2] = [N, N] ; w[::-1] = L ; U[1:] += L ; U[E:E] = [E] ; N ; pass
    a, b = b, a ; a, b = E, E ; a, w[a] = Z, N ; w[a], a = N, Z ; w[0], w[1] = w[1], w[0]
    w[1], w[0], a, b = w ; a, b = Q ; [a, b, c] = Q ; a, *u = Q ; *u, a = Q ; a, *u, b = Q
    (a,) = Q ; (a, b), *o = P ; a, (b, *u) = N, Q ; (a, b), (c, *u) = P ; a, b = o = T
    o, *s = s ; *w[:1], a = Q ; a, b = t ; a, b = divmod(N, H) ; t[0], t[E] = E, E
    U.extend(G) ; U.extend(G) ; u.extend(u) ; w.extend(v + w[-1] for v in x) ; U.insert(I, N)
    w.extend(v - 1 for v in w if v > 1) ; U.insert(E, E) ; U.remove(N) ; w.remove(1) ; U.pop()
    U.reverse() ; U.sort() ; U.sort(reverse=B) ; U.sort(key=F) ; U.sort(key=F, reverse=True)
    w.sort(key=lambda v: v * (len(w) - 1)) ; w.sort(key=lambda v: note(w, v)) ; o = U.append(N)
    t.update(R) ; t.update(D) ; t.update(R, k=E) ; t.update() ; t.setdefault(N) ; o = D.copy()
    t.update((v % 2, t[0] + v) for v in Q) ; o = dict(k=U)\nU.append(N) ; o = sum([L, L], [])
    o = [U] * 2\no[0].append(N) ; o = [[v, K] for v in x]\nfor u in o:\n\tu[0] += 1
    o = [u for v in x]\nu.append(N) ; o = (U, N)\no[0].append(N) ; o = [U]\no[0] += Q
    o = (u,)\no[0] += L ; o = {}\nfor a in Q:\n\to.setdefault(a % 2, []).append(N)
    u = U if B else U\nu.append(N) ; u = U or U\nu.append(N) ; u = max(U, U)\nu.append(N)
    o = sorted(R) ; o = sorted(R, key=lambda v: v[1], reverse=B) ; o = list(R) ; o = sorted(W)
    o = list(zip(G, G, G)) ; o = list(zip(G)) ; o = list(zip()) ; o = laplace([L, T], H)
    o = [[v * y for y in U] for v in Q] ; o = max(W) ; o = dict(zip(W, G)) ; o = X ; o = X
    q = Q\nS ; r = P\nS ; q = t.values()\nt[I] = N ; r = t.items()\nt.pop(0) ; V = above(q, N)
    q = t.keys()\nt[N] = N\no = len(q), N in q ; q = reversed(U)\nS ; r = zip(U, G)\nS
    r = enumerate(v + a for v in U)\na = N ; r = enumerate(v for v in w)\nw = L ; o = N in q
    r = enumerate(y for v in x for y in w)\nw = L ; o = list(zip(q, q)) ; o = dict(r), list(r)
    o = [enumerate(v + y for y in w) for v in x]\no = [list(v) for v in o]
    assert B ; assert B, M ; if B:\n\traise ValueError(M) ; if B:\n\traise IndexError(M)
    if B:\n\traise OSError ; if B:\n\traise ZeroDivisionError() ; if B:\n\treturn N
    if B:\n\treturn ; if B:\n\tlate = N\nV = late ; for late in Q:\n\tpass\nV = late
    if B:\n\tS ; if N:\n\tS ; if B:\n\tS\nelse:\n\tS ; if B:\n\tS\nelif B:\n\tS\nelse:\n\tS
    if L:\n\tS\n\tS ; for a in x:\n\tJ ; for a in Q:\n\tJ\n\tJ ; for a in Q:\n\tJ\nelse:\n\tS
    for a, b in P:\n\tJ ; for a, b in P:\n\tJ\n\tJ\nelse:\n\tS ; for a, *u in P:\n\tJ
    for c, (a, b) in enumerate(R):\n\tJ ; for w[0] in Q:\n\tJ ; for o in W:\n\tJ
    for a in x:\n\tfor b in Q:\n\t\tJ\n\tJ ; for a in x:\n\tu.append(N)
    for a in Q:\n\tfor b in U:\n\t\tif B:\n\t\t\tbreak\n\telse:\n\t\tJ\n\tJ\nelse:\n\tS
    for a in x:\n\tfor b in w:\n\t\tif a == b:\n\t\t\tcontinue\n\t\tJ\n\telse:\n\t\tbreak
    for a in range(len(x)):\n\tx[a] = N ; for a in range(len(U)):\n\tb = U[a]\n\tJ
    for a in range(len(x) - 1, -1, -1):\n\tx[a] = geometric(x[a] + a, 1)
    for a in x:\n\tif a > K:\n\t\tu.append(a + K) ; for a in x:\n\tb += a\n\tx.pop()
    for a in w:\n\tif a > 1:\n\t\tw.append(a - 1) ; for a in w:\n\tw.remove(a)
    for a in x:\n\tx[-1] += a ; for a in x:\n\tx = L\n\tb += a ; for a in t:\n\tt[a + Z] = N
    for a in reversed(w):\n\tb += a\n\tw.pop(0) ; for a, b in t.items():\n\tt[1] += b + 1
    for a in q:\n\tJ\n\tbreak ; for a in q:\n\tfor b in q:\n\t\tJ ; for a, b in r:\n\tJ
    for a, b in enumerate(v + c for v in x):\n\tc += b ; for a, b in zip(G, G):\n\tJ
    for a, b in enumerate(v for v in Q if v > c):\n\tc = b\n\tJ
    for a, b in zip(w, (v + sum(u) for v in x)):\n\tu.append(b)
    for a, b in enumerate(laplace(v, 1) for v in x):\n\tif b > K:\n\t\tbreak
    for a in x:\n\tif c <= 0:\n\t\tbreak\n\tc -= K\n\tb += 1 ; while bernoulli(0.5):\n\tJ
    while b < len(x):\n\ta = x[b]\n\tb += 1\n\tJ ; while w:\n\ta = w.pop()\n\tJ\nelse:\n\tS
    while w and w.pop() < N:\n\tJ\nelse:\n\tS ; while 0 <= b < 3:\n\tb += 1\n\tJ\n\tJ
    while True:\n\tb += 1\n\tif b > 2 or B:\n\t\tbreak\n\tJ
    for a in x:\n\twhile a > b:\n\t\tb += 2\n\t\tJ\n\telse:\n\t\tJ
"""

_RULES = {
    # Variables that hold a number or a list; constants; small whole numbers; indices; scales.
    "V": "a ; b ; c",
    "U": "x ; x ; w ; w ; u",
    "K": "0 ; 1 ; 2 ; -1 ; 3 ; 1 ; 2 ; 0.5 ; 2.0 ; True\n0.1 ; -1.5 ; Fraction(1, 3) ; False",
    "Z": "0 ; 1 ; -1 ; 0 ; 1 ; 2",
    "I": "Z ; Z ; V\nlen(x) - 1 ; len(x) // 2 ; uniform_int(2) ; B ; w.pop() ; geometric(Z, 1)",
    "H": "1 ; 2 ; 0.5 ; c\nFraction(3, 2) ; 1 + abs(N) ; 1 + len(x)",
    "C": "< ; <= ; > ; >= ; == ; !=",
    "N": _NUMBERS,
    # Numbers that have an effect, or that show one.
    "E": """w.pop() ; geometric(V, 1) ; note(u, K) ; len(w) ; w[-1]
        laplace(V, 1) ; x.pop() if x else 0 ; w.pop(0) ; note(w, N) ; t.setdefault(len(t), K)
        len(u) ; uniform_int(2) ; sum(x) ; above(q)""",
    # Truth values.
    "B": """V C K ; V C V ; len(x) C Z ; sum(x) C K ; bernoulli(0.5) ; E C K
        N C N ; E C E ; N C N C N ; E C E C E ; K < E <= E != E ; N C N in U ; not N ; not B
        not L ; B and B ; B or B ; B and B or B ; not (B or B) ; B == B ; B & B ; B | B ; B ^ B
        N in Q ; E in L ; N not in Q ; N in D ; N not in t ; T in P ; 'a' in W ; W in s ; L C L
        T C T ; (V, E) C (V, E) ; W C W ; D == D ; L == T ; A == A ; A != A ; U == [] ; o is None
        t.get(N) is not None ; B is True ; N is not False ; bool(A) ; bool(N) ; bool() ; any(G)
        all(G) ; any(O for v in Q) ; all(O for v in Q) ; any([O for v in Q]) ; all(R)
        any(v > y for v in Q for y in Q) ; all(any(O for v in U) for y in Q) ; bernoulli(p=0.25)
        any(note(u, v) > K for v in Q) ; any(2 // v for v in Q) ; all(w.pop() > v for v in Q)
        bernoulli(N) ; bernoulli(0.75 if B else 0.25) ; bernoulli(1 / (2 + abs(N)))
        math.isfinite(N) ; math.isinf(N) ; math.isnan(N) ; math.isinf(math.inf * N)
        range(I) == range(I) ; t.keys() == D.keys()""",
    # What a comprehension makes of its variable `v`, and what it asks of it.
    "Y": """v ; v + V ; v * K ; geometric(v, 1) ; v - E
        laplace(v, H) ; N ; E ; note(u, v) ; v if O else N ; 6 // v ; v or N ; abs(v) ; v % 2
        sum(v * y for y in Q) ; max((y for y in U if y < v), default=v) ; v + len(u) ; O""",
    "O": """v C K ; v C V ; v % 2 ; geometric(v, 1) > K
        B ; v ; v C E ; K < v <= N ; v in U ; v not in u ; laplace(v, 1) > K ; note(u, v) C K""",
    # Keys.
    "F": """abs ; lambda v: -v ; lambda v: v % 2 ; lambda v: Y
        lambda v: 0 ; lambda v: (v % 2, Y) ; lambda a: a * b ; minus ; down ; w.count ; float
        lambda v: O ; math.floor ; lambda v: t.get(v, K)""",
    "L": """U ; U ; x[:] ; [N, N]
        [] ; [E, E, E] ; [*Q, E] ; [E, *U, E, *Q] ; U[1:] ; U[:2] ; U[:-1] ; U[::-1] ; U[::2]
        U[I:] ; U[:I] ; L[I:I] ; U[I:I:I] ; w[E:E] ; U[I::-1] ; L + L ; w + [w.pop()] ; L * Z
        2 * L ; [K] * len(U) ; L if B else L ; L or L ; L and L ; list(G) ; list(G) ; list()
        U.copy() ; sorted(G) ; sorted(G, reverse=B) ; sorted(G, key=F) ; split(G)
        sorted(G, key=F, reverse=True) ; sorted(w, reverse=w.pop() > 1, key=F) ; list(TABLE['k'])
        [Y for v in G] ; [Y for v in G if O] ; [Y for v in Q if O if O] ; [a + b for a in Q]
        [Y - y for y in Q for v in G] ; [Y for y in Q if y > K for v in [y, N] if O]
        [x for x in x] ; [Y - y for y, v in R] ; [y + sum(v) for y, *v in R] ; laplace(L, H)
        [y for v in [U, L] for y in v] ; geometric(L, H) ; gaussian(T, H) ; exponential(L, H)
        discrete_gaussian(L, 2) ; geometric(T, alpha=Fraction(1, 3))""",
    "T": """p ; (N, N) ; (V, K)
        () ; (E,) ; (*Q, N) ; tuple(G) ; tuple() ; p[I:] ; p[::-1] ; T + T ; T * Z ; ROW
        divmod(N, N)""",
    "W": "s ; 'b' ; ''\ns[I] ; s[I:] ; s[::-1] ; W + W ; W * Z ; W if B else W ; min(W, W)",
    "D": """t ; {N: N} ; {0: V, 1: K}
        {} ; {E: E, E: E} ; {1: N, 1.0: N, True: N} ; {Y: Y for v in G} ; dict(R) ; dict(D)
        {v: y for y, v in R if O} ; {w.pop(): w.pop() for v in x[:2]} ; dict() ; t.copy() ; D | D
        dict(R, k=E)""",
    # What can be looped over: numbers; the same as an argument, where it may be a generator; pairs;
    # and pairs as an argument.
    "Q": """x ; x ; w ; L
        T ; range(I) ; range(len(x)) ; range(I, 3) ; range(I, I, I) ; range(3, I, -1) ; D ; q
        range(5)[I:] ; reversed(L) ; reversed(T) ; reversed(range(I)) ; reversed(t) ; D.keys()
        D.values() ; reversed(t.values())""",
    "G": """Q ; Q ; (Y for v in Q) ; (Y for v in Q if O)
        (Y for v in G) ; (Y for v in G if O if O) ; (Y - y for y in Q for v in Q) ; (a for a in Q)
        (Y for y in Q if y C K for v in G if O) ; (Y * y for y, v in R) ; (w.pop() for v in w)
        (v for y in x for v in range(int(y))) ; (1 // v for v in Q) ; (v for v in [E, E])""",
    "P": """enumerate(G) ; zip(G, G) ; t.items()
        enumerate(G, I) ; enumerate(G, start=E) ; zip(G, G, strict=True) ; zip(x, x[1:]) ; r
        zip(x, G, strict=B) ; zip(U, reversed(U)) ; D.items() ; [(N, N), [N, N]] ; list(R)
        lazily(G, N) ; [(v, Y) for v in Q] ; [T, L]""",
    "R": "P ; P ; ((v, Y) for v in Q)\n((Y, y) for y, v in R if O) ; ([E, Y] for v in G)",
    # A value of any kind, and expressions that are likely to raise.
    "A": "N ; L ; T ; W ; D ; B ; None ; range(I)",
    "X": """A + A ; A < A ; A[A]
        A * A ; A - A ; -A ; A & A ; A in A ; A[A:] ; {A: N} ; [*A] ; [v for v in A] ; len(A)
        abs(A) ; int(A) ; float(A) ; round(A, A) ; sum(A) ; sum(G, A) ; max(A) ; min(A, A) ; any(A)
        sorted([A, A]) ; sorted(U, reverse=A) ; list(A) ; tuple(A) ; dict(A) ; dict([A]) ; split(A)
        list(range(A)) ; list(reversed(A)) ; list(reversed(G)) ; list(enumerate(A, A)) ; len(G)
        list(zip(A, A)) ; divmod(A, A) ; Fraction(A) ; math.floor(A) ; math.sqrt(A) ; bool(G)
        math.isnan(A) ; laplace(A, 1) ; geometric(V, A) ; bernoulli(A) ; uniform_int(A) ; q[0]
        softmax_choice(A, 1) ; A.append(E) ; A.copy() ; A.count(A) ; A.index(A) ; A.get(E) ; len(q)
        A.pop() ; A.pop(A) ; A.extend(A) ; A.insert(A, N) ; A.remove(A) ; A.reverse() ; A.sort()
        A.setdefault(A) ; A.update(A) ; list(A.keys()) ; list(A.values()) ; list(A.items())
        t.get(A) ; len() ; len(U, E) ; abs(E, E) ; sum() ; sum(U, N, N) ; sum(U, N, start=N) ; max()
        max(N, N, default=E) ; min(key=F) ; sorted(U, E) ; any() ; all(U, U) ; list(U, U) ; range()
        dict(t, t) ; enumerate() ; reversed() ; divmod(E) ; pow(N) ; round() ; math.exp(N, N)
        U.append() ; U.append(E, E) ; U.pop(Z, Z) ; U.insert(E) ; U.sort(E) ; U.copy(E) ; U.count()
        U.index() ; t.get() ; t.pop() ; t.items(E) ; t.get(N, N, N) ; t.update(t, t)""",
    # Messages.
    "M": """'wrong' ; f'got {V}' ; f'{len(x)} of {U}'
        f"{V!r} is 'not' {{ok}}, {len(x):>4}" ; f'{V:.2f} {s!a} {p!s}' ; f'{w.pop()} {w} {w.pop()}'
        '{} and {!r}'.format(E, W) ; '{1} {0} {k}'.format(E, E, k=E) ; 'got ' + str(A) ; repr(A)
        '%d items' % len(x) ; N ; f'{V:d}' ; f'{t} {o}'""",
    "S": _STATEMENTS,
    # Statements in a loop.
    "J": r"""S ; b += a ; u.append(N) ; if B:\n\tbreak ; if a > K:\n\tcontinue
        if a C K:\n\tS\n\tbreak ; if B:\n\tcontinue\nS ; if a C V:\n\treturn a, N
        if B:\n\tJ\nelse:\n\tJ ; c = max(c, a) ; t[a % 2] = t.get(a % 2, 0) + 1""",
}

# Where nothing is unknown, an engine can leave the work to Python. So these make a variable depend
# on the input or on noise, before a program that names it.
OPENINGS = {
    "a": ["a = geometric(a, 1)", "a = sum(x)", "a = laplace(a, 1)", "a = bernoulli(0.5) or 0.5"],
    "b": ["b = uniform_int(3)", "b = len(x)", "b = bernoulli(0.5)", "b = max(x, default=0)"],
    "c": ["c = geometric(c, 1)", "c = 2 if bernoulli(0.5) else 1"],
    "x": ["x = geometric(x, 1)", "x = laplace(x, 1)"],
    "u": ["u = [v for v in x if v > 0]", "u = [v for v in x if bernoulli(0.5)]", "u = x"],
    "w": ["w = geometric(w, 1)", "w += x", "w = [*x, 1, 2]", "w[-1] = len(x)"],
    "t": ["t[0] = geometric(0, 1)", "t[len(x)] = 1", "t = dict(enumerate(x))"],
    "p": ["p = (2, len(x), geometric(2, 1))", "p = tuple(x)"],
    "s": ["s = s if bernoulli(0.5) else 'b'", "s = s if x else 'b'"],
    "o": ["o = len(x) or None", "o = None if bernoulli(0.5) else 1"],
}

# For each rule, a statement in which one of its templates, put for the `@`, shows its value.
HOSTS = {
    **dict.fromkeys("NEIHKBLTWDAX", "o = @"),
    **dict.fromkeys("GR", "o = list(@)"),
    "Q": "for a in @:\n    u.append(a)",
    "P": "for a, b in @:\n    u.append(a - b)",
    "Y": "o = [@ for v in x]",
    "O": "o = [v for v in x if @]",
    "F": "o = sorted(U, key=@)",
    "M": "assert len(x) == 2, @",
    "S": "@",
    "J": "for a in x:\n    @\n    c += a",
}


def _templates(text):
    parts = (part.strip() for line in text.splitlines() for part in line.split(" ; "))
    return [part.replace(r"\n", "\n").replace(r"\t", "    ") for part in parts if part]


TEMPLATES = {rule: _templates(text) for rule, text in _RULES.items()}
PLAIN = {rule: _templates(text.splitlines()[0]) for rule, text in _RULES.items()}
