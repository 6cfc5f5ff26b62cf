/* The means of 1/R, r′/R and ∇(1/R) over r′ in a triangle, for r anywhere.
 *
 * Gauss's theorem in the plane leaves integrals along the sides. With u a side's outward normal, d its distance
 * along u, h the height of r along the normal n, and Ω the solid angle of the triangle as seen from r:
 *
 *     ∫ 1/R = Σ d ∫ dl/R − |h Ω|        ∫ (r′ − r)/R = Σ u ∫ R dl − h n ∫ 1/R        ∇ ∫ 1/R = −Σ u ∫ dl/R − Ω n
 */
#ifndef OOC_ILU_POTENTIALS_H
#define OOC_ILU_POTENTIALS_H

#include "geometry.h"

typedef struct {
    double scalar[RUN];
    Vectors vector, gradient;
} Potentials;

typedef struct {
    Vector corners[3], n;
    double twice_area;
} Face;

/* A face as a point sees it. The first corner comes again as the fourth. */
typedef struct {
    Vector ray[4];
    double R[4], h;
} View;

/* What needs the C library, whose calls do not vectorise: Ω, and ∫ dl/R along each side. */
typedef struct {
    double rise[RUN], run[RUN], solid_angle[RUN];
    double detour[3][RUN], ratio[3][RUN], of_inverse[3][RUN];
} Angles;

INLINE View view_of(const Face *face, Vector r) {
    View view;
    UNROLLED for (int i = 0; i < 4; i++) {
        view.ray[i] = minus(face->corners[i % 3], r);
        view.R[i] = norm(view.ray[i]);
    }
    view.h = -dot(view.ray[0], face->n);
    return view;
}

INLINE void prepare_angles(const Face *face, Vector r, Angles *angles, int t) {
    const View view = view_of(face, r);
    const Vector *ray = view.ray;
    const double *R = view.R;
    angles->rise[t] = view.h * face->twice_area;
    angles->run[t] =
        R[0] * R[1] * R[2] + dot(ray[0], ray[1]) * R[2] + dot(ray[1], ray[2]) * R[0] + dot(ray[2], ray[0]) * R[1];
    UNROLLED for (int i = 0; i < 3; i++) {
        double length = norm(minus(ray[i + 1], ray[i]));
        angles->detour[i][t] = R[i] + R[i + 1] - length;
        angles->ratio[i][t] = 1 + 2 * length / angles->detour[i][t];
    }
}

INLINE void sum_sides(const Face *face, Vector r, const Angles *angles, Potentials *means, int t) {
    const View view = view_of(face, r);
    const Vector *ray = view.ray;
    const double *R = view.R, h = view.h;
    double scalar = -fabs(h * angles->solid_angle[t]);
    Vector vector = {0, 0, 0}, gradient = scaled(-angles->solid_angle[t], face->n);
    UNROLLED for (int i = 0; i < 3; i++) {
        Vector side = minus(ray[i + 1], ray[i]);
        Vector tangent = scaled(1 / norm(side), side);
        Vector u = cross(tangent, face->n);
        double d = dot(ray[i], u);
        double of_inverse = angles->of_inverse[i][t];
        double of_R =
            ((d * d + h * h) * of_inverse + dot(ray[i + 1], tangent) * R[i + 1] - dot(ray[i], tangent) * R[i]) / 2;
        scalar += d * of_inverse;
        vector = plus(vector, scaled(of_R, u));
        gradient = minus(gradient, scaled(of_inverse, u));
    }
    vector = plus(vector, scaled(scalar, minus(r, scaled(h, face->n))));
    means->scalar[t] = scalar * (2 / face->twice_area);
    set_lane(&means->vector, t, scaled(2 / face->twice_area, vector));
    set_lane(&means->gradient, t, scaled(2 / face->twice_area, gradient));
}

/* At the first `count` places. The lanes after them are overwritten, to fill the last register. */
VECTORISED(mean_potentials, (int count, Vectors *places, const Vector *corners, Potentials *means),
           (count, places, corners, means)) {
    Vector normal = cross(minus(corners[1], corners[0]), minus(corners[2], corners[0]));
    const Face face = {{corners[0], corners[1], corners[2]}, scaled(1 / norm(normal), normal), norm(normal)};
    Angles angles;
    int filled = (count + 3) / 4 * 4;
    for (int t = count; t < filled; t++) {
        set_lane(places, t, lane(places, 0));
        angles.solid_angle[t] = angles.of_inverse[0][t] = angles.of_inverse[1][t] = angles.of_inverse[2][t] = 0;
    }
    SIMD for (int t = 0; t < filled; t++) prepare_angles(&face, lane(places, t), &angles, t);
    for (int t = 0; t < count; t++) {
        angles.solid_angle[t] = 2 * atan2(angles.rise[t], angles.run[t]);
        /* ∫ dl/R diverges when r lies on the side, but then its factors d and d² + h² vanish. */
        for (int i = 0; i < 3; i++) angles.of_inverse[i][t] = angles.detour[i][t] > 0 ? log(angles.ratio[i][t]) : 0;
    }
    SIMD for (int t = 0; t < filled; t++) sum_sides(&face, lane(places, t), &angles, means, t);
}

#endif
