/* The couplings of a run of pairs of triangles in free space, one pair in each lane. integrals.pyx has the formulas. */
#include "moments.h"
#include "phases.h"

typedef struct {
    const Vector *P, *Q;
    Vector gap;
    Rule rule; /* over P; it has no nodes if the pair is distant */
    int swapped;
} Pair;

typedef struct {
    Vectors P[3], Q[3], gap;
    double statics[RUN]; /* 1 where the static part is left to the rule, and else 0 */
} Pairs;

/* For each pair, the real parts at [3 i + j], and the imaginary ones at [9 + 3 i + j]. */
typedef struct { double parts[18][RUN]; } Couplings;

/* Returns how many lanes it fills. The last pair is repeated to the end of a register. */
INLINE int lay_out(int count, const Pair *pairs, Pairs *run) {
    int filled = (count + 3) / 4 * 4;
    for (int t = 0; t < filled; t++) {
        const Pair *pair = pairs + (t < count ? t : count - 1);
        UNROLLED for (int i = 0; i < 3; i++) set_lane(run->P + i, t, pair->P[i]), set_lane(run->Q + i, t, pair->Q[i]);
        set_lane(&run->gap, t, pair->gap);
        run->statics[t] = pair->rule.count > 0;
    }
    return filled;
}

/* R² between node i of P and node j of Q, in the three-point rules. */
INLINE double square_between(Vector gap, Vector corner_i, Vector corner_j) {
    Vector ray = plus(gap, scaled(0.5, minus(corner_i, corner_j)));
    return dot(ray, ray);
}

/* exp(−jkR) / R, less `statics` / R. With x = kR/2 modulo π, exp(−jkR) = 1 − 2 sin²x − 2j sin x cos x. */
INLINE void sample_green(double k, double square, double statics, double *re, double *im) {
    double R = sqrt(square), inverse = 1 / R, sin, cos;
    half_angle(R * (k / (2 * PI)), &sin, &cos);
    *re = (1 - statics - 2 * sin * sin) * inverse;
    *im = -2 * sin * cos * inverse;
}

/* One part of B, from that part of G at the nine pairs of nodes. */
INLINE void couple_samples(const Pairs *run, double k, double (*G)[RUN], double (*parts)[RUN], int t) {
    Vector P[3], Q[3], samples[3];
    UNROLLED for (int i = 0; i < 3; i++) {
        P[i] = lane(run->P + i, t);
        Q[i] = lane(run->Q + i, t);
        samples[i] = (Vector){G[3 * i][t], G[3 * i + 1][t], G[3 * i + 2][t]};
    }
    double B[9] = {0, 0, 0, 0, 0, 0, 0, 0, 0};
    Moments m = sampled_moments(samples, P, Q);
    add_couplings(m, m.plain / (k * k), P, Q, B);
    UNROLLED for (int i = 0; i < 9; i++) parts[i][t] = B[i];
}

VECTORISED(electric_run, (int count, const Pair *pairs, double k, Couplings *B), (count, pairs, k, B)) {
    Pairs run;
    int filled = lay_out(count, pairs, &run);
    double squares[9][RUN], G[18][RUN];
    for (int i = 0; i < 9; i++) {
        const Vectors *P = run.P + i / 3, *Q = run.Q + i % 3;
        SIMD for (int t = 0; t < filled; t++) {
            squares[i][t] = square_between(lane(&run.gap, t), lane(P, t), lane(Q, t));
            sample_green(k, squares[i][t], run.statics[t], G[i] + t, G[9 + i] + t);
        }
    }
    for (int t = 0; t < count; t++)
        for (int i = 0; i < 9 && pairs[t].rule.count; i++)
            if (squares[i][t] == 0) G[i][t] = 0, G[9 + i][t] = -k;
    for (int part = 0; part < 18; part += 9)
        SIMD for (int t = 0; t < filled; t++) couple_samples(&run, k, G + part, B->parts + part, t);
    for (int t = 0; t < count; t++) {
        if (!pairs[t].rule.count) continue;
        Moments m = static_moments(pairs[t].P, pairs[t].Q, pairs[t].gap, pairs[t].rule);
        double real[9];
        for (int i = 0; i < 9; i++) real[i] = B->parts[i][t];
        add_couplings(m, m.plain / (k * k), pairs[t].P, pairs[t].Q, real);
        for (int i = 0; i < 9; i++) B->parts[i][t] = real[i];
    }
}

/* Lane t of K loses the share of one node ρ of P, where the mean of ∇G over Q is given. */
INLINE void subtract_node(const Vector *P, const Vector *Q, Vector gap, Vector n, double weight, Vector rho,
                          Vector gradient, double (*K)[RUN], int t) {
    UNROLLED for (int j = 0; j < 3; j++) {
        Vector field = cross(n, cross(gradient, minus(plus(gap, rho), Q[j])));
        UNROLLED for (int i = 0; i < 3; i++) K[3 * i + j][t] -= weight * (dot(minus(rho, P[i]), field) / 4);
    }
}

/* ∇G = −(r − r′) (1 + jkR) exp(−jkR) / R³ is parallel to r − r′, so only its mean over Q is needed. */
INLINE void add_gradient(const Pairs *run, double k, Vector rho, int j, Vectors *gradient, int t) {
    Vector d = minus(plus(lane(&run->gap, t), rho), scaled(0.5, lane(run->Q + j, t)));
    double R = norm(d), scale = -1 / (3 * (R * (R * R))), cos, sin;
    phasor_double(R * (k / (2 * PI)), &cos, &sin);
    set_lane(gradient, t, plus(lane(gradient, t), scaled(scale * (cos + k * R * sin - run->statics[t]), d)));
    set_lane(gradient + 1, t, plus(lane(gradient + 1, t), scaled(scale * (k * R * cos - sin), d)));
}

INLINE void subtract_sample(const Pairs *run, const Vector *P, Vector n, Vector rho, const Vectors *gradient,
                            double (*K)[RUN], int t) {
    const Vector Q[3] = {lane(run->Q, t), lane(run->Q + 1, t), lane(run->Q + 2, t)};
    subtract_node(P, Q, lane(&run->gap, t), n, 1.0 / 3, rho, lane(gradient, t), K, t);
}

INLINE void set_identity(const Vector *P, Couplings *K, int t) {
    double spread = (dot(P[0], P[0]) + dot(P[1], P[1]) + dot(P[2], P[2])) / 12; /* ⟨ρ·ρ⟩ */
    double twice_area = 3 * norm(cross(P[0], P[1]));
    for (int i = 0; i < 9; i++) {
        K->parts[i][t] = PI * (spread + dot(P[i / 3], P[i % 3])) / twice_area;
        K->parts[9 + i][t] = 0;
    }
}

/* The pairs share their test triangle, whose normal is n. */
VECTORISED(magnetic_run, (int count, const Pair *pairs, Vector n, double k, Couplings *K), (count, pairs, n, k, K)) {
    const Vector P[3] = {pairs->P[0], pairs->P[1], pairs->P[2]};
    Pairs run;
    int filled = lay_out(count, pairs, &run);
    memset(K, 0, sizeof *K);
    for (int i = 0; i < 3; i++) {
        const Vector rho = scaled(0.5, P[i]);
        Vectors gradient[2] = {0}; /* its real and its imaginary part */
        for (int j = 0; j < 3; j++)
            SIMD for (int t = 0; t < filled; t++) add_gradient(&run, k, rho, j, gradient, t);
        for (int part = 0; part < 2; part++)
            SIMD for (int t = 0; t < filled; t++) subtract_sample(&run, P, n, rho, gradient + part, K->parts + 9 * part, t);
    }
    for (int t = 0; t < count; t++) {
        const Pair pair = pairs[t];
        if (pair.P == pair.Q) set_identity(P, K, t);
        else if (pair.rule.count) {
            Vectors rho;
            Potentials means;
            sample_potentials(P, pair.Q, pair.gap, pair.rule, &rho, &means);
            for (int i = 0; i < pair.rule.count; i++) {
                double weight = pair.rule.nodes[i].weight;
                subtract_node(P, pair.Q, pair.gap, n, weight, lane(&rho, i), lane(&means.gradient, i), K->parts, t);
            }
        }
    }
}
