export function quantile(values, share) {
  const [sorted, at] = [values.toSorted((a, b) => a - b), (values.length - 1) * share]
  const [below, above] = [sorted[Math.floor(at)], sorted[Math.ceil(at)]]
  return below + (above - below) * (at % 1)
}

export const median = (values) => quantile(values, 0.5)

/**
 * Measures each name once a round, forwards and then backwards, so that a machine that drifts favours none.
 * `measure(name)` gives an object of numbers. The result has, by name, the median of each and all the `samples`.
 */
export async function interleave(names, rounds, measure) {
  const samples = new Map(names.map((name) => [name, []]))
  for (let round = 0; round < rounds; round++) {
    for (const name of round % 2 ? names.toReversed() : names) samples.get(name).push(await measure(name))
  }
  return Object.fromEntries([...samples].map(([name, taken]) => [name, { ...medians(taken), samples: taken }]))
}

/** The median of the rounds' own ratios. The machine's speed changes between rounds more than within one. */
export const ratio = (ours, theirs, key) => median(ratios(ours, theirs, key))

export function ratios(ours, theirs, key = 'rate') {
  return ours.samples.map((sample, round) => sample[key] / theirs.samples[round][key])
}

function medians(samples) {
  return Object.fromEntries(Object.keys(samples[0]).map((key) => [key, median(samples.map((sample) => sample[key]))]))
}

/** Runs `job(index, worker)` for each index below `count`, `width` at a time, and stops at the first failure. */
export async function inParallel(count, width, job) {
  let next = 0
  async function work(_, worker) {
    try {
      while (next < count) await job(next++, worker)
    } finally {
      next = count
    }
  }
  await Promise.all(Array.from({ length: width }, work))
}
