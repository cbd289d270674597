// Loaded with --import: makes pipes pass for a terminal.
for (const stream of [process.stdin, process.stdout, process.stderr]) stream.isTTY = true;
process.stdin.setRawMode = () => process.stdin;
