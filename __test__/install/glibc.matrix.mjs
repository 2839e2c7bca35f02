import assert from 'node:assert/strict'
import { it } from 'node:test'
import { buildPlatform, glibcNeededBy } from '../../scripts/lib/build-platform.mjs'
import { packRelease } from '../../scripts/lib/release.mjs'
import { compareVersions } from '../../scripts/lib/version.mjs'
import { assertWorksInPlainNode } from './checks.mjs'
import { install, scratch } from './project.mjs'

it('the Linux binary of a release needs glibc 2.28 at most, and works from its platform package', async (t) => {
  const platform = `linux-${process.arch}-gnu`
  const binary = await buildPlatform(platform)
  const needed = await glibcNeededBy(binary)
  t.diagnostic(`It needs glibc ${needed}.`)
  assert.ok(compareVersions(needed, '2.28') <= 0)

  const tarballs = await packRelease({ [platform]: binary }, scratch())
  const dependencies = Object.fromEntries(Object.entries(tarballs).map(([name, file]) => [name, `file:${file}`]))
  await assertWorksInPlainNode(await install({ 'package.json': JSON.stringify({ dependencies }) }))
})
