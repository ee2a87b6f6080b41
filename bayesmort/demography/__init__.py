"""From deaths to years of life: life tables, losses of life expectancy and the mortality clock."""

from bayesmort.demography.life_tables import life_expectancy_change, life_table
from bayesmort.demography.loss import LifeExpectancy, life_expectancy
from bayesmort.demography.mortality_clock import MortalityClock, clock

__all__ = [
    "LifeExpectancy",
    "MortalityClock",
    "clock",
    "life_expectancy",
    "life_expectancy_change",
    "life_table",
]
