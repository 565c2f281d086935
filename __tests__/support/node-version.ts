/** Whether this Node can run a library that needs `major`. If not, it prints a skip. CI also runs Node 24. */
export function hasNode(major, library) {
  if (parseInt(process.versions.node) >= major) return true;
  process.stderr.write(`SKIPPED: ${library} needs Node ${major} or later.\n`);
  return false;
}
