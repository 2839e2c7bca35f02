import assert from 'node:assert/strict'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { folder, gatehouse } from '../cli/run.mjs'

const manifest = (next, devDependencies) => JSON.stringify({ dependencies: { next }, devDependencies })

const SIGNS = {
  'netlify.toml': { 'package.json': manifest('16.1.0'), 'netlify.toml': '' },
  'a linked site': { 'package.json': manifest('15.5.4'), '.netlify/state.json': '{}' },
  "Netlify's plugin": { 'package.json': manifest('16.1.0', { '@netlify/plugin-nextjs': '5' }) },
}

for (const [sign, files] of Object.entries(SIGNS)) {
  test(`init writes the Edge middleware for an app with ${sign}`, async (t) => {
    const dir = folder(t, { ...files, 'app/page.js': '' })
    const { code, stdout } = await gatehouse(['init'], { cwd: dir })
    assert.equal(code, 0)
    // Only Next 15 builds with webpack unless it is told otherwise.
    assert.equal(/Warning: .*withGatehouse/.test(stdout), files['package.json'].includes('15.5'))
    const source = readFileSync(join(dir, 'middleware.js'), 'utf8')
    assert.match(source, /from 'next-gatehouse\/edge'/)
    assert.doesNotMatch(source, /runtime:/)
    assert.ok(!existsSync(join(dir, 'proxy.js')))
  })
}
