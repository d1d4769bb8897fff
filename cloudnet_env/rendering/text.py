"""A frame as text: the flows as a matrix, with the nodes' and the centers' values around it."""

from cloudnet_env.rendering.snapshot import Snapshot, label, short

MOST_NODES, MOST_CENTERS = 30, 12


def as_text(snapshot: Snapshot) -> str:
    """A row for each node and a column for each center. An absent link is a dash."""
    network = snapshot.network
    nodes = range(min(network.mapping_nodes, MOST_NODES))
    centers = range(min(network.data_centers, MOST_CENTERS))
    rows = [["flow to", *(label(network.center_names[k]) for k in centers), *snapshot.nodes]]
    for j in nodes:
        links = [
            short(snapshot.flows[j, k]) if network.link_capacity[j, k] else "-" for k in centers
        ]
        own = [short(column[j]) for column in snapshot.nodes.values()]
        rows.append([label(network.node_names[j]), *links, *own])
    for heading, column in snapshot.centers.items():
        rows.append([heading, *(short(column[k]) for k in centers), *[""] * len(snapshot.nodes)])

    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for name, *cells in rows
    ]
    lines.insert(1 + len(nodes), "-" * len(lines[0]))
    if (len(nodes), len(centers)) != snapshot.flows.shape:
        lines.append(
            f"Shown: {len(nodes)} of {network.mapping_nodes} nodes and {len(centers)} of "
            f"{network.data_centers} centers."
        )
    return "\n".join([snapshot.title, *lines, ""])
