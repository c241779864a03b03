"""An attacker that shares no code with the product. Tests and benchmarks judge releases by it."""

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler


def outsiders_skill(released, frame, private, known):
    """Other features, folds and learners than the product's. The best with the release against the best without."""
    day, truth = np.unique(frame.index.date, return_inverse=True)[1], frame[private].to_numpy()
    hour, weekday = frame.index.hour + frame.index.minute / 60, frame.index.day_of_week
    angles = np.outer(hour, np.arange(4)) * np.pi / 12
    waves = np.hstack([np.cos(angles), np.sin(angles[:, 1:])])
    public = np.column_stack([hour, weekday, frame[known], waves, waves * (weekday > 4)[:, None]])
    steps = [released.diff(lag).fillna(0) for lag in (-8, -4, -2, -1, 1, 2, 4)]
    unrest = released.diff().abs().rolling(5, 1, center=True).mean().fillna(0)
    learners = (
        ExtraTreesRegressor(20, min_samples_leaf=8, max_features=0.5, random_state=0),
        make_pipeline(StandardScaler(), RidgeCV(np.logspace(1, 4, 4))),
    )
    seeing, blind = (
        min(np.mean((cross_val_predict(one, X, truth, cv=PredefinedSplit(day % 5)) - truth) ** 2) for one in learners)
        for X in (np.column_stack([public, released, *steps, unrest]), public)
    )
    return 1 - seeing / blind
