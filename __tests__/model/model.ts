// The delivery rules and the unit of work, written as plainly as possible: one list, no caches, no routes.

/** `parents` maps each mux's index to its parent's. Errors and unhandled events are told to `notify`. */
export function createModel(parents, notify) {
  let subscriptions = [];
  const interceptors = [];
  const closed = new Set();
  const chain = (mux) => (mux === undefined ? [] : [mux, ...chain(parents[mux])]);

  function checkOpen(mux) {
    if (chain(mux).some((one) => closed.has(one))) throw new Error('closed');
  }

  function matching(mux, event) {
    checkOpen(mux);
    const found = chain(mux).flatMap((at) =>
      subscriptions
        .filter((one) => one.mux === at && (one.any || one.types.some((type) => event instanceof type)))
        .sort((a, b) => b.priority - a.priority),
    );
    if (found.length === 0) notify('unhandled', event);
    const around = chain(mux)
      .reverse()
      .flatMap((at) => interceptors.filter((one) => one.mux === at));
    // The class by which each was found: taking that one away mid-delivery takes the handler away.
    return found.map((one) => ({
      one,
      around,
      by: one.types.filter((type) => event instanceof type).sort((a, b) => a.depth - b.depth)[0],
    }));
  }

  const isDue = ({ one, by }, event) =>
    subscriptions.includes(one) && (one.any || one.types.includes(by)) && !event.stopped;
  const remove = (one) => void (subscriptions = subscriptions.filter((other) => other !== one));

  function call({ one, around }, event) {
    if (one.once) remove(one);
    return around.reduceRight(
      (next, { interceptor }) =>
        () =>
          interceptor({ event }, next),
      () => one.handler(event),
    )();
  }

  function takeAway(mux, type, isMeant) {
    const meant = subscriptions.filter((one) => one.mux === mux && one.types.includes(type) && isMeant(one));
    for (const one of meant) one.types = one.types.filter((other) => other !== type);
    return meant.length > 0;
  }

  function publish(mux, event) {
    for (const match of matching(mux, event)) {
      try {
        if (isDue(match, event)) call(match, event)?.catch?.((error) => notify('error', event, error));
      } catch (error) {
        notify('error', event, error);
      }
    }
  }

  async function publishAsync(mux, event, mode) {
    const matches = matching(mux, event);
    if (mode === 'parallel') {
      const results = await Promise.allSettled(
        matches.map(async (match) => isDue(match, event) && call(match, event)),
      );
      const errors = results.filter(({ status }) => status === 'rejected').map(({ reason }) => reason);
      if (errors.length > 0) throw new AggregateError(errors);
      return;
    }
    for (const match of matches) {
      try {
        if (isDue(match, event)) await call(match, event);
      } catch (error) {
        if (mode === 'serial') throw error;
        notify('error', event, error);
      }
    }
  }

  // Programs run one step at a time, so a stack can stand in for the async scope. The root is its bottom.
  let units = [];

  return {
    publish,
    publishAsync,
    on(mux, types, handler, { priority, once, name }) {
      checkOpen(mux);
      if (name)
        for (const type of types ?? [undefined]) {
          if (type) takeAway(mux, type, (one) => one.name === name);
          else subscriptions.filter((one) => one.mux === mux && one.any && one.name === name).forEach(remove);
        }
      const one = { mux, types: types ?? [], any: !types, handler, priority, once, name };
      subscriptions.push(one);
      return () => remove(one);
    },
    off: (mux, type, key) => takeAway(mux, type, (one) => one.handler === key || one.name === key),
    use(mux, interceptor) {
      checkOpen(mux);
      const one = { mux, interceptor };
      interceptors.push(one);
      return () => interceptors.includes(one) && interceptors.splice(interceptors.indexOf(one), 1);
    },
    close: (mux) => closed.add(mux),
    publishAmbient: (event) => (units.length > 0 ? units.at(-1).push(event) : publish(0, event)),
    async unit(work, independent) {
      const [around, held] = [units, []];
      units = [...around, held];
      try {
        await work();
        units = [];
        if (around.length > 0 && !independent) return void around.at(-1).push(...held);
        for (const event of held)
          await publishAsync(0, event, 'isolated').catch((error) => notify('error', event, error));
      } finally {
        units = around;
      }
    },
    inScope: (program) => program(),
  };
}
