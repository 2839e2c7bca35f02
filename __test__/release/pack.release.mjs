import assert from 'node:assert/strict'
import fs from 'node:fs'
import path from 'node:path'
import { describe, it } from 'node:test'
import { readJson } from '../../scripts/lib/build.mjs'
import { packRelease } from '../../scripts/lib/release.mjs'
import { run } from '../../scripts/lib/run.mjs'
import { scratch } from '../install/project.mjs'
import { copyCheckout, packCopy } from './checkout.mjs'

async function assertRefused(change, message) {
  const dir = copyCheckout()
  change(dir)
  await assert.rejects(packCopy(run, dir, {}, []), message)
  assert.equal(fs.existsSync(path.join(dir, 'tarballs')), false)
}

const without = (file) => (dir) => fs.rmSync(path.join(dir, file))

describe('packing is refused', () => {
  it("without one platform's binary", async () => {
    const folder = scratch()
    const binaries = { 'linux-x64-gnu': 'LICENSE', 'darwin-arm64': path.join(folder, 'absent') }
    await assert.rejects(packRelease(binaries, folder), /absent is missing.*npm run build:release darwin-arm64/)
    assert.deepEqual(fs.readdirSync(folder), [])
  })

  it('without an entry point', () =>
    assertRefused(without('dist/node/index.js'), /would lack dist\/node\/index\.js, which package\.json names/))

  it('without the ciphers of /edge, which tsc does not write', () =>
    assertRefused(without('dist/edge/vendor/noble.js'), /would lack dist\/edge\/vendor\/noble\S*, which dist\/edge\//))

  it('when "files" leaves out what a module loads', () =>
    assertRefused((dir) => {
      const manifest = readJson('package.json')
      manifest.files.push('!dist/errors.js')
      fs.writeFileSync(path.join(dir, 'package.json'), JSON.stringify(manifest))
    }, /would lack dist\/errors, which/))
})
