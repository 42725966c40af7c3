"""Simulated studies with a known truth, and Monte Carlo experiments on them."""

from nivus_sm.simulation.experiment import monte_carlo
from nivus_sm.simulation.outcome import MonteCarlo
from nivus_sm.simulation.scenarios import SCENARIO_1, SCENARIO_2, Scenario, simulate

__all__ = ["SCENARIO_1", "SCENARIO_2", "MonteCarlo", "Scenario", "monte_carlo", "simulate"]
