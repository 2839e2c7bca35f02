// `npm run test:platforms [platform…]`: builds the release, reads each binary, and runs those that Linux x64 can.
import fs from 'node:fs'
import path from 'node:path'
import { buildRelease } from './lib/build-platform.mjs'
import { choosePlatforms } from './lib/platforms.mjs'
import { main, MINUTE, ROOT, run } from './lib/run.mjs'
import { ensureSystemPackages } from './lib/system.mjs'

await main(async () => {
  const platforms = choosePlatforms(process.argv.slice(2))
  if (process.platform !== 'linux' || process.arch !== 'x64') throw new Error('These tests need Linux x64.')
  await buildRelease(platforms)
  await ensureSystemPackages('llvm', 'openssl', 'redis-server')
  const folder = path.join(ROOT, '__test__', 'platforms')
  const files = fs.readdirSync(folder).filter((name) => name.endsWith('.platforms.mjs'))
  const options = ['--test', '--test-reporter=spec', '--test-concurrency=1', `--test-timeout=${60 * MINUTE}`]
  const env = { GATEHOUSE_PLATFORMS: platforms.join(',') }
  await run(process.execPath, [...options, ...files], { cwd: folder, env, live: true })
})
