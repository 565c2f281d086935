/** A promise that the test settles when it chooses. */
export function gate() {
  let open, fail;
  const opened = new Promise((resolve, reject) => ([open, fail] = [resolve, reject]));
  return { opened, open, fail };
}

/** Lets all pending promise callbacks run. */
export const turn = () => new Promise((resolve) => setImmediate(resolve));

/** Whether a promise is still unsettled once all pending promise callbacks have run. */
export async function isPending(promise) {
  const settled = () => false;
  return Promise.race([promise.then(settled, settled), turn().then(() => true)]);
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** For state that tells nobody when it changes, such as a database's. The test's timeout bounds it. */
export async function until(condition) {
  while (!(await condition())) await new Promise((resolve) => setTimeout(resolve, 20));
}
