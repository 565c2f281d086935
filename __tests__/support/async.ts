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

/**
 * Waits for state that tells nobody when it changes, such as a database's. After `seconds` it fails, and names `what`
 * it waited for: by default, the condition's source.
 */
export async function until(condition, { what = String(condition), seconds = 30 } = {}) {
  // Made here, so that its stack leads to the caller.
  const error = new Error(`Waited ${seconds} s for: ${what}`);
  let deadline, isLate;
  const late = new Promise((_, reject) => {
    deadline = setTimeout(() => ((isLate = true), reject(error)), seconds * 1000);
  });
  const poll = async () => {
    while (!isLate && !(await condition())) await new Promise((resolve) => setTimeout(resolve, 20));
  };
  await Promise.race([poll(), late]).finally(() => clearTimeout(deadline));
}
