name: add_k
k: 0.1
