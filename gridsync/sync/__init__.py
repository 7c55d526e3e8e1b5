"""The angle model: its steady states, their spectrum and their limit, and Kuramoto's model in time."""
