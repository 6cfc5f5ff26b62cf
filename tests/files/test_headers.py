"""A table's header is understood, refused or warned of, and never ignored."""

import numpy as np
import pytest

from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files.vectors import read_coordinates, read_points, read_vectors

pytestmark = pytest.mark.filterwarnings("error")
BUDGET = 10**8
XYZ = np.array([[1.5, 2.5, 3.5], [4.5, 5.5, 6.5]])
# What may lie around a header, and must not hide it.
SETTINGS = ["{}", "# {}", "{}\n# cut A", "Range 7\n\n{}\n-----\n% of the left wing\n% run b"]


def table(top, rows=XYZ):
    separator = next((sign for sign in "\t;," if sign in top), " ")
    return top + "\n" + "".join(separator.join(map(str, row)) + "\n" for row in rows.tolist())


@pytest.mark.parametrize(
    ("header", "metres"),
    [
        ("x [mm]  y [mm]  z [mm]", 1e-3),
        ("X (cm),Y (cm),Z (cm)", 0.01),
        ("x_mm y_mm z_mm", 1e-3),
        ("x/µm;y/µm;z/µm", 1e-6),
        ("x / km\ty / km\tz / km", 1e3),
        ("x in mm, y in mm, z in mm", 1e-3),
        ('"Position X [in]","Position Y [in]","Position Z [in]"', 0.0254),
        ("x y z [ft]", 0.3048),
        ("x,y,z\nmm,mm,mm", 1e-3),
        ("x y z\n[m] [cm] [mm]", [1, 0.01, 1e-3]),
        ("(mm) (mm) (mm)", 1e-3),
        ("x [mm],y [mm],z [mm]\nx,y,z", 1e-3),
        ("x,y,z\nx [mm],y [mm],z [mm]", 1e-3),
        ("x_in y_in z_in\nx y z\nX Y Z", 0.0254),
        ("z [mm] x [m] y [cm]\nx y z", [1, 0.01, 1e-3]),
        ("Length unit: mm\nx y z", 1e-3),
        ("All coordinates are in millimetres", 1e-3),
        ("x y z # in mm", 1e-3),
        ("xyz_mm_1,xyz_mm_2,xyz_mm_3", 1e-3),
        ("pos_cm_x,pos_cm_y,pos_cm_z", 0.01),
        ("inch_x inch_y inch_z", 0.0254),
        ("pts_mm1;pts_mm2;pts_mm3", 1e-3),
        ("x_1,x_2,x_3", 1),
        ("xm ym zm", 1),
        ("V1,V2,V3", 1),
        ('"Points:0","Points:1","Points:2"', 1),
    ],
)
def test_units(save, header, metres):
    for setting in SETTINGS:
        path = save(table(setting.format(header)))
        np.testing.assert_allclose(read_points(path, BUDGET), XYZ * metres, err_msg=setting)
        is_mixed = np.ndim(metres) > 0  # one unit is as good as another for ordering unknowns
        np.testing.assert_allclose(read_coordinates(path, 2, BUDGET), XYZ * metres if is_mixed else XYZ)


@pytest.mark.parametrize(
    "header",
    [
        "z,x,y",
        "z [m]  x [m]  y [m]",
        "columns: pz px py",
        "x3 x1 x2",
        "probe_z probe_x probe_y",
        "z x y # cut A",
        "z_m;x_m;y_m",
    ],
)
def test_another_order(save, header):
    for setting in SETTINGS:
        path = save(table(setting.format(header), XYZ[:, [2, 0, 1]]))
        assert read_points(path, BUDGET).tolist() == read_coordinates(path, 2, BUDGET).tolist() == XYZ.tolist()


@pytest.mark.parametrize(
    "text",
    [
        table("0,1,2"),
        table("0\t1\t2"),
        ",0,1,2\n0,1.5,2.5,3.5\n1,4.5,5.5,6.5\n",
        ",Unnamed: 0,x,y,z\n0,0,1.5,2.5,3.5\n1,1,4.5,5.5,6.5\n",
        "x,y,z,id\n1.5,2.5,3.5,1\n4.5,5.5,6.5,2\n",
        '"z" "y" "x"\n"1" 3.5 2.5 1.5\n"2" 6.5 5.5 4.5\n',
        table("# near field points"),
        table("# node x y z"),
        table("# in m"),
        table("# a wavelength of 30 mm, λ = 0.03"),
        table("Points of interest"),
        table("Near field points\n# a step of 5 mm, at phi = 0"),
        table("# the x y plane, in metres"),
        table("# was r theta phi\nx y z"),
    ],
)
def test_counters_and_titles_are_passed_over(save, text):
    assert read_points(save(text), BUDGET).tolist() == read_coordinates(save(text), 2, BUDGET).tolist() == XYZ.tolist()


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("r (m)  theta (deg)  phi (deg)", "Cartesian"),
        ("rho,phi,z", "Cartesian"),
        ("r,theta,phi", "Cartesian"),
        ("in spherical coordinates\nr theta phi", "Cartesian"),
        ("as z, y, x of the rig\nu [m] v [ell] w [m]", "is not known|does not name"),
        ("x [mm] y [mm] z [mm]\nx [m] y [m] z [m]", "a second unit"),
        ("x [mm] y [mm] z [mm]\nx y z\ncm cm cm", "a second unit"),
        ("x [m] y [ell] z [m]\nx y z", "'ell' is not known"),
        ("rtp_deg_1,rtp_deg_2,rtp_deg_3", "Cartesian"),
        ("a b c\nm deg deg", "Cartesian"),
        ("x [mm] y z", "only some columns"),
        ("x [mm] y [mm] z [mm]\nm m m", "a second unit"),
        ("x [m] y [ell] z [m]", "'ell' is not known"),
        ("y x", "names 2 columns"),
    ],
)
def test_what_is_no_position_is_refused(save, header, message):
    for setting in SETTINGS:
        path = save(table(setting.format(header)))
        with pytest.raises(InputError, match=f"line .*({message})"):
            read_points(path, BUDGET)
        with pytest.raises(InputError, match=f"line .*({message})"):
            read_coordinates(path, 2, BUDGET)


@pytest.mark.parametrize(
    "header", ["u v w", "north,east,depth", "Breite Höhe Tiefe", "x,y,y", "k*x,k*y,k*z", "x/1000,y/1000,z/1000"]
)
def test_unknown_names_serve_only_to_order_unknowns(save, header):
    with pytest.raises(InputError, match="does not name its columns x, y, z"):
        read_points(save(table(header)), BUDGET)
    with pytest.warns(RuntimeWarning, match="taken for those"):
        assert read_coordinates(save(table(header)), 2, BUDGET).tolist() == XYZ.tolist()


@pytest.mark.parametrize(
    "title",
    [
        "# the probe's track, measured in mm by hand",
        "# scale: cm",
        "# as z, y, x of the rig",
        "# r theta phi of it",
        "a [in] b [in] c [in]\nx y z",
    ],
)
def test_a_title_that_casts_doubt_is_warned_of(save, title):
    with pytest.warns(RuntimeWarning, match="line 1 .* is taken for a title"):
        assert read_points(save(table(title)), BUDGET).tolist() == XYZ.tolist()


def test_a_first_row_that_may_number_the_columns(save):
    for text in "0 1 2\n3 4 5\n", "0.0,1,2\n3,4,5\n", "x,y,z\n0,1,2\n3.0,4.0,5.0\n":
        assert read_points(save(text), BUDGET).tolist() == [[0, 1, 2], [3, 4, 5]]
    with pytest.warns(RuntimeWarning, match="may number the columns"):
        assert len(read_points(save("0,1,2\n3,4,5\n"), BUDGET)) == 2


@pytest.mark.parametrize(
    ("text", "vectors"),
    [
        ("Im(V),Re(V)\n# port 1\n1,2\n3,4\n", [2 + 1j, 4 + 3j]),
        ("# re1 re2 im2 im1\n1 2 3 4\n5 6 7 8\n", [[1 + 4j, 2 + 3j], [5 + 8j, 6 + 7j]]),
        ("re im\n[V] [V]\n1 2\n3 4\n", [1 + 2j, 3 + 4j]),
        ("index,b\n# load\n1,7\n2,9\n", [7, 9]),
        ("0\n1.5\n2.0\n", [1.5, 2]),
        ("0,1,2,3\n1,2,3,4\n5,6,7,8\n", [[1, 2, 3, 4], [5, 6, 7, 8]]),
        ("force [kN]\n1\n2\n", [1, 2]),
    ],
)
def test_headers_of_vectors(save, text, vectors):
    assert read_vectors(save(text), 2, BUDGET).tolist() == vectors


@pytest.mark.parametrize(
    "header",
    [
        "mag,phase",
        "r theta",
        "v [dB] w [dB]",
        "a b\n[V] [deg]",
        "re [mV], im [V]",
        "re [mV], im [V]\nre, im",
        "im b",
        "v_dBV,w_dBV",
        "a (dBm),b (dBµV/m)",
    ],
)
def test_what_is_no_pair_of_parts_is_refused(save, header):
    for option in None, True:
        with pytest.raises(InputError, match=r"phases|imaginary"):
            read_vectors(save(table(header, XYZ[:, :2])), 2, BUDGET, complex_columns=option)


@pytest.mark.parametrize(
    "header", ["mag1,ang1,mag2,ang2", "ExRe,ExIm,EyRe,EyIm", "b1_r,b1_i,b2_r,b2_i", "nid,b1,b2,b3"]
)
def test_unknown_names_of_several_vectors_are_warned_of(save, header):
    rows = np.arange(8.5, 0, -1)[:8].reshape(2, 4)
    path = save(table(header, rows))
    with pytest.warns(RuntimeWarning, match="each column is taken for a real vector"):
        assert np.array_equal(read_vectors(path, 2, BUDGET), rows)
    assert np.array_equal(read_vectors(path, 2, BUDGET, complex_columns=False), rows)
    assert np.array_equal(read_vectors(save(table("load1,load2,load3,load4", rows)), 2, BUDGET), rows)


@pytest.mark.parametrize("later", ["# z,y,x", "# x,y,z [mm]", "# units: mm"])
def test_another_header_among_the_rows_is_warned_of(save, later):
    with pytest.warns(RuntimeWarning, match="line 4 .* is among the rows"):
        read_points(save(table("# x,y,z") + table(later + ",")), BUDGET)
    assert len(read_points(save(table("# x,y,z") + "# cut B\n" + table("# x,y,z")), BUDGET)) == 4


def test_a_first_row_that_may_number_the_columns_in_another_order(save):
    with pytest.warns(RuntimeWarning, match="may number the columns"):
        read_points(save(table("2,1,0")), BUDGET)
    assert len(read_points(save("2,1,0\n3,4,5\n"), BUDGET)) == 2
