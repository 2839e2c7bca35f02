export async function register() {
  if (process.env.NEXT_RUNTIME === 'nodejs') {
    if (['ours', 'own'].includes(process.env.BENCH_FAST_PATH)) {
      const [{ enableFastPath }, { auth, variants }] = await Promise.all([
        import('next-gatehouse/node'),
        import('./lib/auth.mjs'),
      ])
      if (process.env.BENCH_REDIS) Object.values(variants).forEach((variant) => enableFastPath(variant))
      enableFastPath(auth, { ownConnections: process.env.BENCH_FAST_PATH === 'own' })
    }
    if (process.env.BENCH_FAST_PATH === 'tuned') (await import('./lib/tuned.mjs')).attach()
  }
}
