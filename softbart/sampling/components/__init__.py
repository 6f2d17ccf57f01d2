"""The parts of a link. Each makes its Gibbs step, and evaluates its draws at new rows."""

__all__: list[str] = []
