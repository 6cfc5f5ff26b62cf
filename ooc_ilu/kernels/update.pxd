from ooc_ilu.kernels.front cimport Front
from ooc_ilu.kernels.panel cimport View

cdef void update_from(Front front, View* p) noexcept nogil
cdef int select_rows(Front front, char* pivot, int triangle, double tau1, double tau2, int level_end, int* out,
                     double* largest) noexcept nogil
