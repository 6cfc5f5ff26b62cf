# The headers' geometry, for Cython. A triangle is its three corners, counted from its centroid.

cdef extern from "geometry.h" nogil:
    enum: RUN

    ctypedef struct Vector:
        double x, y, z

    ctypedef struct Vectors:
        pass

    Vector plus(Vector a, Vector b)
    Vector minus(Vector a, Vector b)
    Vector times "scaled"(double factor, Vector a)
    double dot(Vector a, Vector b)
    double norm(Vector a)
    Vector cross(Vector a, Vector b)
    Vector lane(const Vectors* run, int t)
    void set_lane(Vectors* run, int t, Vector a)


cdef extern from "potentials.h" nogil:
    ctypedef struct Potentials:
        double[RUN] scalar
        Vectors vector, gradient

    void mean_potentials(int count, Vectors* places, const Vector* corners, Potentials* means)


cdef extern from "moments.h" nogil:
    ctypedef struct Moments:
        double plain
        Vector test, source
        double both

    ctypedef struct Node:
        pass

    ctypedef struct Rule:
        int count
        const Node* nodes

    Moments static_moments(const Vector* P, const Vector* Q, Vector gap, Rule rule)
    Moments sampled_moments(const Vector* samples, const Vector* P, const Vector* Q)
    void add_couplings(Moments m, double charges, const Vector* P, const Vector* Q, double* B)
