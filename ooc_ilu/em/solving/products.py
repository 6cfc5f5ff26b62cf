"""Which fast product a model gets, and what its store then depends on."""

from typing import Any, Literal, TypeAlias, get_args

from ooc_ilu.em.equations.model import Model
from ooc_ilu.em.products.aim.product import Aim
from ooc_ilu.em.products.fast import DIGITS, FastProduct
from ooc_ilu.em.products.multipole import Multipole
from ooc_ilu.errors import InputError
from ooc_ilu.runtime.disk import Place

Product: TypeAlias = Literal["auto", "multipole", "aim"]

PRODUCT: Product = "auto"


def job_of(model: Model, digits: int, product: Product) -> dict[str, Any]:
    """All that a system's store depends on."""
    if product not in get_args(Product):
        raise InputError(f"product must be one of {', '.join(get_args(Product))}, not {product!r}.")
    job = model.kernel().job | {"digits": digits}
    if _is_aim(model, product):
        job["product"] = "aim"
    return job


def product_of(
    model: Model,
    folder: Place,
    product: Product = PRODUCT,
    digits: int = DIGITS,
    budget: int = 0,
    threads: int | None = None,
    may_halve: bool = True,
) -> FastProduct:
    """The model's fast product, laid out but not yet assembled."""
    if _is_aim(model, product):
        store = str(folder / "near-fields")
        return Aim(model.kernel(), model.medium, store, digits, budget, threads, may_keep_loops=True)
    model.require_free_space("The multipole product")
    return Multipole(model.kernel(), str(folder / "near-field"), digits, budget, threads, may_halve=may_halve)


def _is_aim(model: Model, product: Product) -> bool:
    return product == "aim" or (product == "auto" and not model.is_in_free_space)
