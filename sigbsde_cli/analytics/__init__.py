"""What a solution says about a position: allocation, capital, sensitivities, decisions and hedges."""
