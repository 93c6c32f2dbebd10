"""Markdown tables, printed as their rows are found."""


def table(*header):
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
