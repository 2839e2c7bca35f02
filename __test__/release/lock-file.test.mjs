// npm skips an optional package that it cannot fetch, so a wrong name for another platform's would show only there.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import path from 'node:path'
import { test } from 'node:test'
import { readJson } from '../../scripts/lib/build.mjs'
import { ROOT } from '../../scripts/lib/run.mjs'

test("the lock file names each package's optional dependencies as the package itself does", () => {
  const locked = Object.entries(readJson('package-lock.json').packages).filter(
    ([dir, entry]) => entry.optionalDependencies && fs.existsSync(path.join(ROOT, dir, 'package.json')),
  )
  assert.ok(locked.some(([dir]) => dir === 'node_modules/next'))
  for (const [dir, { optionalDependencies }] of locked)
    assert.deepEqual(optionalDependencies, readJson(dir, 'package.json').optionalDependencies, dir)
})
