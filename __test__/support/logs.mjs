import { createRequire } from 'node:module'
import { format } from 'node:util'

const require = createRequire(import.meta.url)

/**
 * Collects the console's lines in place of printing them, until the test ends. Not for concurrent tests.
 * Unless `limited`, the limit on lines a second is lifted, or what a test sees would depend on the machine's speed.
 */
export function captureLogs(t, { limited = false } = {}) {
  if (!limited) t.mock.method(require('../../dist/log-limit.js'), 'countLine', () => 1)
  const logs = { log: [], warn: [], error: [], all: [] }
  for (const level of ['log', 'warn', 'error']) {
    t.mock.method(console, level, (...values) => {
      logs[level].push(format(...values))
      logs.all.push(format(...values))
    })
  }
  return logs
}
