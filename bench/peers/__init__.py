"""Runs each solver that we compare with in its own process, behind one interface.

    with start("mumps", "near.npz", ordering="pord", threads=2, time_limit=600) as peer:
        if not peer.failure:
            print(peer.factor_seconds, peer.peak_bytes, peer.factor_entries)
            y = peer.apply(x)

`settings(name)` lists the options worth trying for a peer. Peak memory is read from /proc, so this needs Linux.
"""

from bench.peers.catalog import PEERS, settings, start
from bench.peers.process import PeerFailure, RunningPeer

__all__ = ["PEERS", "PeerFailure", "RunningPeer", "settings", "start"]
