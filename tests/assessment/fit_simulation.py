"""Stocks with known parameters, simulated without any of the package's code."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

TRUTH = {"rate": 0.4, "capacity": 1000.0, "catchability": 0.002}
SHAPES = {"schaefer": 1.0, "fox": 0.0, "pella-tomlinson": 2.0}
BIOLOGY = {
    "recruitment": {"curve": "shifted-ricker", "base": 1e6, "shift": 1e6, "decay": 8e-9},
    "male_share": 0.5,
    "female_share": 0.46,
    "weights_per_catch_unit": 1000,
    "male": {
        "survival": 0.90,
        "delay": 6,
        "growth_intercept": 0.05,
        "growth_slope": 0.95,
        "recruit_weight": 0.2,
        "last_mean_weight": 0.34,
    },
    "female": {
        "survival": 0.92,
        "delay": 7,
        "growth_intercept": 0.02,
        "growth_slope": 0.92,
        "recruit_weight": 0.15,
        "last_mean_weight": 0.185,
    },
}
SLOPE = 0.9
TWO_SEX_OPTIONS = {"catchability_change": 1993, "exclude": 1992}


def surplus(biomass, rate, capacity, shape):
    if shape == 0:
        return rate * biomass * np.log(capacity / biomass)
    return rate / shape * biomass * (1 - (biomass / capacity) ** shape)


def peak(rate, capacity, shape):
    """MSY and B_MSY, by brute force."""
    biomass = np.linspace(0.2, 0.8, 600_001) * capacity
    catch = surplus(biomass, rate, capacity, shape)
    return catch.max(), biomass[catch.argmax()]


def production(seed, curve="schaefer", years=30, sigma=0.1, process_sd=0.0, share=1.0, timing="start"):
    """A stock that is fished down and then let recover. Returns its table and its biomass."""
    random = np.random.default_rng(seed)
    rate, capacity, shape = TRUTH["rate"], TRUTH["capacity"], SHAPES[curve]
    effort = np.interp(np.arange(years) / (years - 1), [0, 0.35, 0.55, 0.7, 1], [0.2, 1.9, 1.9, 0.5, 0.6])
    first = share * capacity * (np.exp(process_sd * random.normal() - process_sd**2 / 2) if process_sd else 1)
    biomass, catch = [first], []
    for harvest_rate in effort * rate / (1 + shape) * (0.6 if shape == 0 else 1):
        grown = biomass[-1] + surplus(biomass[-1], rate, capacity, shape)
        catch.append(harvest_rate * biomass[-1])
        biomass.append(grown * np.exp(process_sd * random.normal() - process_sd**2 / 2) - catch[-1])
    biomass = np.array(biomass)
    seen = biomass[:-1] if timing == "start" else (biomass[:-1] + biomass[1:]) / 2
    cpue = TRUTH["catchability"] * seen * np.exp(sigma * random.normal(size=years))
    return pd.DataFrame({"year": 1980 + np.arange(years), "catch": catch, "cpue": cpue}), biomass


def fished_hard(seed, years=40, process_sd=0.15):
    """A stock with good and bad years, held near a quarter of its capacity. Its MSY is 100."""
    return fished_hard_and_left(seed, years, process_sd)[0]


def fished_hard_and_left(seed, years=40, process_sd=0.15):
    """That table, and the biomass that its last catch left."""
    random = np.random.default_rng(seed)
    biomass, rows = 0.25 * TRUTH["capacity"], []
    for year in range(1980, 1980 + years):
        grown = biomass + surplus(biomass, TRUTH["rate"], TRUTH["capacity"], 1.0)
        grown *= np.exp(process_sd * random.normal() - process_sd**2 / 2)
        catch = 0.24 * grown * np.exp(0.1 * random.normal())
        rows.append((year, catch, TRUTH["catchability"] * biomass * np.exp(0.15 * random.normal())))
        biomass = grown - catch
    return pd.DataFrame(rows, columns=["year", "catch", "cpue"]), biomass


PRIORS = {"rate": (0.4, 0.4), "capacity": (1000, 0.4), "process_sd": (0.08, 0.4), "sigma": (0.15, 0.4)}


def from_priors(seed, years=30):
    """A Schaefer stock whose parameters are drawn from PRIORS. Returns its table and its true figures.

    Catches follow the index and nothing unseen, and a stock that cannot supply them is drawn again. So the posterior
    of its table is exactly the distribution of its truth.
    """
    random = np.random.default_rng(seed)
    effort = np.interp(np.arange(years) / (years - 1), [0, 0.35, 0.55, 0.7, 1], [40, 260, 260, 90, 110])
    while True:
        truth = {name: median * np.exp(sd * random.normal()) for name, (median, sd) in PRIORS.items()}
        rate, capacity, sd, sigma = truth.values()
        luck = np.exp(sd * random.normal(size=years + 1) - sd**2 / 2)
        biomass, cpue, catch = [capacity * luck[0]], [], []
        while len(catch) < years and biomass[-1] > 0:
            cpue.append(0.002 * biomass[-1] * np.exp(sigma * random.normal()))
            catch.append(effort[len(catch)] * cpue[-1] / cpue[0])
            biomass.append(
                (biomass[-1] + surplus(biomass[-1], rate, capacity, 1)) * luck[len(catch)] - catch[-1]
            )
        if biomass[-1] > 0 and rate < 2:
            table = pd.DataFrame({"year": 1980 + np.arange(years), "catch": catch, "cpue": cpue})
            status = {
                "b_over_b_msy": 2 * biomass[-1] / capacity,
                "f_over_f_msy": 2 * catch[-1] / biomass[-2] / rate,
            }
            return table, {**truth, "msy": rate * capacity / 4, **status}


def recruits(females, slope=SLOPE):
    curve = BIOLOGY["recruitment"]
    return curve["base"] + slope * (females - curve["shift"]) * np.exp(-curve["decay"] * females)


def unfished_tonnes(sex):
    """By adding up the age classes, so that Roos's equations 27 to 29 are tested and not assumed."""
    females = brentq(
        lambda n: BIOLOGY["female_share"] * recruits(n) / (1 - BIOLOGY["female"]["survival"]) - n, 1e7, 1e9
    )
    own = BIOLOGY[sex]
    number, weight, numbers, mass = (
        BIOLOGY[f"{sex}_share"] * recruits(females),
        own["recruit_weight"],
        0.0,
        0.0,
    )
    for _ in range(1000):
        numbers, mass = numbers + number, mass + number * weight
        number, weight = number * own["survival"], own["growth_intercept"] + own["growth_slope"] * weight
    return mass / 1000, mass / numbers


def two_sex(seed, sigma=0.08):
    """A lobster fishery, 1950-2005, whose catchability rises over 1992. Returns its table and biomass by sex."""
    random = np.random.default_rng(seed)
    years = np.arange(1950, 2006)
    catch = {
        "male": np.interp(years, [1950, 1962, 1972, 1985, 2005], [600, 6200, 6200, 2600, 2400]).round(),
        "female": np.interp(years, [1950, 1962, 1972, 1985, 2005], [200, 2600, 2600, 1200, 700]).round(),
    }
    biomass, weights = {}, {}
    for sex in catch:
        first, weight = unfished_tonnes(sex)
        taken = np.append(0, catch[sex].cumsum()) / catch[sex].sum()
        biomass[sex], weights[sex] = [first], weight + (BIOLOGY[sex]["last_mean_weight"] - weight) * taken
    for step in range(len(years)):
        for sex in catch:
            own, born = BIOLOGY[sex], max(step - BIOLOGY[sex]["delay"], 0)
            numbers = 1000 * biomass[sex][step] / weights[sex][step]
            survivors = (
                own["survival"]
                * numbers
                * (own["growth_intercept"] + own["growth_slope"] * weights[sex][step])
            )
            young = BIOLOGY[f"{sex}_share"] * recruits(
                1000 * biomass["female"][born] / weights["female"][born]
            )
            biomass[sex].append((survivors + young * own["recruit_weight"]) / 1000 - catch[sex][step])
    table = {"year": years, **{f"{sex}_catch": catch[sex] for sex in catch}}
    for sex, catchability in (("male", 2e-4), ("female", 1e-4)):
        raised = catchability * np.interp(years, [1991, 1993], [1, 1.5])
        cpue = (
            raised
            * (2 * np.array(biomass[sex][1:]) + catch[sex])
            / 2
            * np.exp(sigma * random.normal(size=len(years)))
        )
        table[f"{sex}_cpue"] = np.where(years >= 1960, cpue, np.nan)
    return pd.DataFrame(table), {sex: np.array(values) for sex, values in biomass.items()}
