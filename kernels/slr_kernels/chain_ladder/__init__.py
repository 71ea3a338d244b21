"""What the chain ladder and its relatives share: factors, the payment pattern and over-dispersed noise."""
