"""The Tweedie distribution, and the common-shock model of dependent lines built on it."""
