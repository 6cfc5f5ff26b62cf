/* Sequential MUMPS in single precision, as a bare process. The protocol is in process.py.
 *
 *     mumps_child MATRIX FOLDER SYM [iK=VALUE | cK=VALUE]...      sets ICNTL(K) or CNTL(K)
 *
 * MATRIX holds n and nnz as int64, then one-based rows and columns as int32, then the values.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#ifdef COMPLEX
#include <cmumps_c.h>
typedef CMUMPS_STRUC_C Mumps;
typedef CMUMPS_COMPLEX Scalar;
#define call_mumps cmumps_c
#define DTYPE "complex64"
#else
#include <smumps_c.h>
typedef SMUMPS_STRUC_C Mumps;
typedef SMUMPS_COMPLEX Scalar;
#define call_mumps smumps_c
#define DTYPE "float32"
#endif

#define ICNTL(k) icntl[(k) - 1]
#define CNTL(k) cntl[(k) - 1]
#define INFOG(k) infog[(k) - 1]

enum { INITIALIZE = -1, ANALYZE = 1, FACTORIZE = 2, SOLVE = 3, USE_COMM_WORLD = -987654, MOST_RELAXATION = 10000 };

/* For BLR, MUMPS 5.5 builds a Scotch graph that it has not initialised, and Scotch 7 then crashes now and again.
 * This stands in for Scotch's routine, and initialises the graph first. */
void scotchfgraphbuild_(void *graph, void *base, void *n, void *starts, void *ends, void *weights, void *labels,
                        void *m, void *edges, void *edge_weights, void *status) {
    void (*initialize)(void *, void *) = dlsym(RTLD_NEXT, "scotchfgraphinit_");
    __typeof__(scotchfgraphbuild_) *build = dlsym(RTLD_NEXT, "scotchfgraphbuild_");
    initialize(graph, status);
    build(graph, base, n, starts, ends, weights, labels, m, edges, edge_weights, status);
}

static void die(const char *what) {
    fprintf(stderr, "%s\n", what);
    exit(1);
}

static void *read_array(FILE *file, size_t size, size_t count) {
    void *array = malloc(size * count + 1);
    if (!array) die("out of memory");
    if (fread(array, size, count, file) != count) die("the input ended early");
    return array;
}

/* The seconds that a job takes. */
static double run(Mumps *id, int job) {
    struct timespec began, ended;
    id->job = job;
    clock_gettime(CLOCK_MONOTONIC, &began);
    call_mumps(id);
    clock_gettime(CLOCK_MONOTONIC, &ended);
    return (double)(ended.tv_sec - began.tv_sec) + 1e-9 * (double)(ended.tv_nsec - began.tv_nsec);
}

static void load_matrix(Mumps *id, const char *path) {
    int64_t sizes[2];
    FILE *file = fopen(path, "rb");
    if (!file || fread(sizes, sizeof *sizes, 2, file) != 2) die("cannot read the matrix");
    id->n = (MUMPS_INT)sizes[0];
    id->nnz = sizes[1];
    id->irn = read_array(file, sizeof *id->irn, id->nnz);
    id->jcn = read_array(file, sizeof *id->jcn, id->nnz);
    id->a = read_array(file, sizeof *id->a, id->nnz);
    fclose(file);
}

static void set_control(Mumps *id, const char *setting) {
    char kind;
    int k;
    double value;
    if (sscanf(setting, "%c%d=%lf", &kind, &k, &value) != 3 || k < 1 || k > (kind == 'i' ? 60 : 15))
        die("no such control");
    if (kind == 'i') id->ICNTL(k) = (MUMPS_INT)value;
    else id->CNTL(k) = (float)value;
}

/* Delayed pivots can outgrow the workspace. Only the run that had enough is charged, as if it had been known. */
static double factorize(Mumps *id) {
    for (;;) {
        double seconds = run(id, FACTORIZE);
        if ((id->INFOG(1) != -8 && id->INFOG(1) != -9) || id->ICNTL(14) > MOST_RELAXATION) return seconds;
        id->ICNTL(14) = 2 * id->ICNTL(14) + 20;
    }
}

static void report(const Mumps *id, double analysis, double factorization, FILE *replies) {
    long long entries = id->ICNTL(35) == 1 || id->ICNTL(35) == 2 ? id->INFOG(35) : id->INFOG(29);
    if (entries < 0) entries *= -1000000; /* MUMPS gives large counts as negative millions */
    if (id->INFOG(1) < 0)
        fprintf(replies, "{\"error\": \"MUMPS error INFOG(1) = %d, INFOG(2) = %d\"}\n", id->INFOG(1), id->INFOG(2));
    else if (id->sym == 1 && id->INFOG(12) > 0)
        fprintf(replies, "{\"error\": \"not positive definite\"}\n");
    else
        fprintf(replies,
                "{\"n\": %d, \"dtype\": \"" DTYPE "\", \"factor_seconds\": %.9f, \"factor_entries\": %lld, "
                "\"factor_bytes\": %lld, \"details\": {\"sym\": %d, \"ordering\": %d, \"analysis_seconds\": %.9f}}\n",
                id->n, analysis + factorization, entries, entries * (long long)sizeof(Scalar), id->sym, id->INFOG(7),
                analysis);
    fflush(replies);
}

static void serve(Mumps *id, FILE *replies) {
    int64_t k;
    while (fread(&k, sizeof k, 1, stdin) == 1) {
        id->nrhs = (MUMPS_INT)k;
        id->lrhs = id->n;
        id->rhs = read_array(stdin, sizeof(Scalar), k * id->n);
        double seconds = run(id, SOLVE);
        if (id->INFOG(1) < 0) {
            fprintf(stderr, "MUMPS error INFOG(1) = %d, INFOG(2) = %d\n", id->INFOG(1), id->INFOG(2));
            exit(1);
        }
        fwrite(&seconds, sizeof seconds, 1, replies);
        fwrite(id->rhs, sizeof(Scalar), k * id->n, replies);
        fflush(replies);
        free(id->rhs);
    }
}

int main(int argc, char **argv) {
    static Mumps id;
    if (argc < 4) die("usage: mumps_child MATRIX FOLDER SYM [iK=VALUE | cK=VALUE]...");
    FILE *replies = fdopen(dup(STDOUT_FILENO), "wb");
    dup2(STDERR_FILENO, STDOUT_FILENO); /* whatever a library prints must stay out of the protocol */

    id.par = 1;
    id.sym = atoi(argv[3]);
    id.comm_fortran = USE_COMM_WORLD;
    run(&id, INITIALIZE);
    id.ICNTL(2) = id.ICNTL(3) = id.ICNTL(4) = 0; /* no printing */
    for (int i = 4; i < argc; i++) set_control(&id, argv[i]);
    if (snprintf(id.ooc_tmpdir, sizeof id.ooc_tmpdir, "%s", argv[2]) >= (int)sizeof id.ooc_tmpdir)
        die("the folder's path is too long for MUMPS");
    load_matrix(&id, argv[1]);
    fputs("loaded\n", replies);
    fflush(replies);

    double analysis = run(&id, ANALYZE);
    double factorization = id.INFOG(1) < 0 ? 0 : factorize(&id);
    report(&id, analysis, factorization, replies);
    serve(&id, replies);
    return 0;
}
