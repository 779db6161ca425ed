"""Files of strings, one format to a module: plain lines, Kaldi, trn, FASTA and FASTQ."""
