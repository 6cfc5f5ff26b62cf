/* From a kernel G to the couplings between the corners of triangles P and Q, which count from their centroids. */
#ifndef OOC_ILU_MOMENTS_H
#define OOC_ILU_MOMENTS_H

#include "potentials.h"

/* With ⟨·⟩ the mean over both triangles, and ρ and ρ′ from their centroids: ⟨G⟩, ⟨Gρ⟩, ⟨Gρ′⟩ and ⟨G ρ·ρ′⟩. */
typedef struct {
    double plain;
    Vector test, source;
    double both;
} Moments;

typedef struct {
    Vector weights; /* of the corners */
    double weight;
} Node;

typedef struct {
    int count; /* at most RUN */
    const Node *nodes;
} Rule;

/* The rule's nodes in P, and the potentials of Q there. */
INLINE void sample_potentials(const Vector *P, const Vector *Q, Vector gap, Rule rule, Vectors *rho, Potentials *means) {
    Vectors places;
    for (int i = 0; i < rule.count; i++) {
        set_lane(rho, i, combination(rule.nodes[i].weights, P));
        set_lane(&places, i, plus(gap, lane(rho, i)));
    }
    mean_potentials(rule.count, &places, Q, means);
}

/* The moments of 1/R: in closed form over Q, and by the rule over P. */
INLINE Moments static_moments(const Vector *P, const Vector *Q, Vector gap, Rule rule) {
    Vectors rho;
    Potentials means;
    sample_potentials(P, Q, gap, rule, &rho, &means);
    Moments m = {0};
    for (int i = 0; i < rule.count; i++) {
        double weight = rule.nodes[i].weight;
        m.plain += weight * means.scalar[i];
        m.test = plus(m.test, scaled(weight * means.scalar[i], lane(&rho, i)));
        m.source = plus(m.source, scaled(weight, lane(&means.vector, i)));
        m.both += weight * dot(lane(&rho, i), lane(&means.vector, i));
    }
    return m;
}

/* By the three-point rule on both triangles: weights 1/9, nodes ρ = v / 2. A row of samples is one node of P. */
INLINE Moments sampled_moments(const Vector *samples, const Vector *P, const Vector *Q) {
    Vector ones = {1, 1, 1};
    Vector sums = {dot(samples[0], ones), dot(samples[1], ones), dot(samples[2], ones)};
    Vector a = combination(samples[0], Q), b = combination(samples[1], Q), c = combination(samples[2], Q);
    return (Moments){
        dot(sums, ones) * (1.0 / 9),
        scaled(1.0 / 18, combination(sums, P)),
        scaled(1.0 / 18, plus(plus(a, b), c)),
        (dot(P[0], a) + dot(P[1], b) + dot(P[2], c)) * (1.0 / 36),
    };
}

/* Bᵢⱼ += (⟨G ρ·ρ′⟩ − vᵢ·⟨Gρ′⟩ + (⟨G⟩ vᵢ − ⟨Gρ⟩)·v′ⱼ) / 4 − charges, at B[3 i + j]. */
INLINE void add_couplings(Moments m, double charges, const Vector *P, const Vector *Q, double *B) {
    UNROLLED for (int i = 0; i < 3; i++) {
        double common = (m.both - dot(P[i], m.source)) / 4 - charges;
        Vector w = scaled(0.25, minus(scaled(m.plain, P[i]), m.test));
        UNROLLED for (int j = 0; j < 3; j++) B[3 * i + j] += common + dot(w, Q[j]);
    }
}

#endif
