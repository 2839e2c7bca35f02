import assert from 'node:assert/strict'
import path from 'node:path'
import { test } from 'node:test'
import { brokenLinks } from '../../scripts/lib/doc-links.mjs'
import { folder } from '../cli/run.mjs'

const OTHER = '# Other\n\n## `getUser` and jwt.mint\n\n## Twice\n\n## Twice\n\n```sh\n# A comment\n```\n'
const PAGE = `# This page

[a](other.md#getuser-and-jwtmint) [b](other.md#twice-1) [c](#this-page) [d](https://example.invalid/#x) \`[e](code)\`

\`\`\`ts
list[0](argument)
\`\`\`

[f](gone.md) ![g](gone.png)
[h](other.md#a-comment) [i](#other)

[j]: other.md#twice-2
`

test('a link to a missing file or heading is named with its line, and nothing else is', (t) => {
  const page = path.join(folder(t, { 'page.md': PAGE, 'other.md': OTHER }), 'page.md')
  assert.deepEqual(
    brokenLinks(page).map((fault) => fault.slice(page.length)),
    [
      ':9: gone.md names no file',
      ':9: gone.png names no file',
      ':10: other.md#a-comment names no heading',
      ':10: #other names no heading',
      ':12: other.md#twice-2 names no heading',
    ],
  )
})
