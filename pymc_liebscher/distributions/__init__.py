"""The PyMC classes: shapes, checks and dispatch."""

from pymc_liebscher.distributions.families import distribution_of
from pymc_liebscher.families import (
    ali_mikhail_haq,
    bb1,
    bb6,
    bb7,
    bb8,
    clayton,
    comonotonic,
    farlie_gumbel_morgenstern,
    frank,
    galambos,
    gaussian,
    gumbel,
    gumbel_barnett,
    husler_reiss,
    independence,
    joe,
    plackett,
    student_t,
)

AliMikhailHaq = distribution_of(ali_mikhail_haq.AliMikhailHaq)
BB1 = distribution_of(bb1.BB1)
BB6 = distribution_of(bb6.BB6)
BB7 = distribution_of(bb7.BB7)
BB8 = distribution_of(bb8.BB8)
Clayton = distribution_of(clayton.Clayton)
Comonotonic = distribution_of(comonotonic.Comonotonic)
FarlieGumbelMorgenstern = distribution_of(farlie_gumbel_morgenstern.FarlieGumbelMorgenstern)
Frank = distribution_of(frank.Frank)
Galambos = distribution_of(galambos.Galambos)
Gaussian = distribution_of(gaussian.Gaussian)
Gumbel = distribution_of(gumbel.Gumbel)
GumbelBarnett = distribution_of(gumbel_barnett.GumbelBarnett)
HuslerReiss = distribution_of(husler_reiss.HuslerReiss)
Independence = distribution_of(independence.Independence)
Joe = distribution_of(joe.Joe)
Plackett = distribution_of(plackett.Plackett)
StudentT = distribution_of(student_t.StudentT)
