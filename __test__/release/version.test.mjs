import assert from 'node:assert/strict'
import fs from 'node:fs'
import path from 'node:path'
import { describe, it } from 'node:test'
import { currentPlatform } from '../../dist/native/load-platform.js'
import { readJson } from '../../scripts/lib/build.mjs'
import { binaryName } from '../../scripts/lib/platforms.mjs'
import { ROOT, run } from '../../scripts/lib/run.mjs'
import { checkVersion, isOfThisVersion } from '../../scripts/lib/version.mjs'
import { readTree } from '../support/next-app.mjs'
import { copyCheckout } from './checkout.mjs'

const { version } = readJson('package.json')

const release = (cwd, args, env) =>
  run(process.execPath, ['scripts/release.mjs', ...args], { cwd, env: { GITHUB_REF_TYPE: undefined, ...env } })

/** Stops at the version's check or, having passed that, at the missing tarballs. */
const check = (dir, env) => release(dir, ['publish', 'no-such-folder'], env)

describe('the version', () => {
  it('is the same everywhere, and has a section in the changelog', () => {
    assert.doesNotThrow(() => checkVersion(`v${version}`))
  })

  it('moves in every manifest and lock file at once, and nothing else changes', async () => {
    const dir = copyCheckout()
    const before = readTree(dir)
    await release(dir, ['version', '98.7.6-rc.1'])
    const after = readTree(dir)
    const changed = Object.keys(after).filter((file) => !after[file].equals(before[file]))
    const ours = Object.keys(before).filter((file) => /^(npm\/.*|package(-lock)?\.json|Cargo\.\w+)$/.test(file))
    const examples = ['app', 'pages', 'static-export'].map((name) => `examples/${name}/package.json`)
    assert.deepEqual(changed.toSorted(), [...ours, ...examples, 'js/native/version.ts'].toSorted())
    for (const file of changed) {
      const parts = String(after[file]).split('98.7.6-rc.1')
      assert.equal(parts.length - 1, file === 'package-lock.json' ? 2 : 1, file)
      assert.equal(parts.join(version), String(before[file]))
    }

    await assert.rejects(check(dir), /CHANGELOG\.md has no section "## 98\.7\.6"/)
    fs.appendFileSync(path.join(dir, 'CHANGELOG.md'), '\n## 98.7.6\n')
    await assert.rejects(check(dir), /98\.7\.6-rc\.1\.tgz is missing/)
    const tag = { GITHUB_REF_TYPE: 'tag', GITHUB_REF_NAME: 'v98.7.6' }
    await assert.rejects(check(dir, tag), /The tag is v98\.7\.6, but package\.json says 98\.7\.6-rc\.1/)
    fs.writeFileSync(path.join(dir, 'Cargo.lock'), before['Cargo.lock'])
    await assert.rejects(check(dir), /Cargo\.lock does not say 98\.7\.6-rc\.1/)
  })

  it('must be that of every binary that is packed', async () => {
    const dir = copyCheckout()
    await release(dir, ['version', `${version.split('-')[0]}-rc.99`])
    const built = binaryName(currentPlatform())
    fs.cpSync(path.join(ROOT, built), path.join(dir, '.work', 'release', built))
    await assert.rejects(release(dir, ['pack', 'tarballs']), new RegExp(`build:release .*${currentPlatform()}`))
    assert.equal(isOfThisVersion(path.join(ROOT, built)), true)
  })

  it('stays as it is when the new one is malformed, or one file cannot take it', async () => {
    const dir = copyCheckout()
    await assert.rejects(release(dir, ['version', 'v1.2.3']), /"v1\.2\.3" is not a version/)
    fs.writeFileSync(path.join(dir, 'Cargo.lock'), '')
    await assert.rejects(release(dir, ['version', '98.7.6']), /Cargo\.lock does not state the version/)
    assert.equal(readJson(dir, 'package.json').version, version)
  })
})
