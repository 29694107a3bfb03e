"""Times one GNU Radio or gr-gsm job on a file, and prints its CPU seconds.

It runs under the system's Python, which has those packages, and does not import the harness:

    /usr/bin/python3 benchmarks/peers.py JOB INPUT [ARRAY.npy]
"""

import sys
import time

import numpy as np
from gnuradio import blocks, channels, digital, gr

BUFFER_BYTES = 512 * 1024
SAMPLES_PER_SYMBOL = 4


def modulate(path: str) -> list:
    return [blocks.file_source(1, path), digital.gmskmod_bc(SAMPLES_PER_SYMBOL, 3, 0.3)]


def channel(path: str, taps: str) -> list:
    model = channels.channel_model(noise_voltage=0.6, taps=np.load(taps).tolist(), block_tags=False)
    return [blocks.file_source(gr.sizeof_gr_complex, path), model]


def search(path: str, preamble: str) -> list:
    finder = digital.corr_est_cc(np.load(preamble).tolist(), SAMPLES_PER_SYMBOL, 0, 0.9)
    return [blocks.file_source(gr.sizeof_gr_complex, path), finder]


def gsm_receiver(path: str) -> list:
    from gnuradio import gsm

    return [
        blocks.file_source(gr.sizeof_gr_complex, path),
        gsm.receiver(SAMPLES_PER_SYMBOL, [0], []),
    ]


def main(job: str, *paths: str) -> None:
    jobs = {"modulate": modulate, "channel": channel, "search": search, "gsm": gsm_receiver}
    graph, chain = gr.top_block(), jobs[job](*paths)
    counter = blocks.message_debug()
    if job == "gsm":
        graph.msg_connect(chain[-1], "C0", counter, "store")
    else:
        chain.append(blocks.null_sink(gr.sizeof_gr_complex))
    for block in chain[:-1]:
        block.set_min_output_buffer(BUFFER_BYTES // block.output_signature().sizeof_stream_item(0))
    graph.connect(*chain)
    start = time.process_time()
    graph.run()
    print("result", time.process_time() - start, counter.num_messages())


if __name__ == "__main__":
    main(*sys.argv[1:])
