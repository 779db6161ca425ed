name: relaxed
