import { readFileSync } from 'node:fs';
import { Converter } from 'typedoc';

const { name, exports } = JSON.parse(readFileSync('package.json', 'utf8'));

/** What users import each folder as: 'tracefuse/ir' for passes/. */
const importNames = new Map(
  Object.entries(exports).flatMap(([path, file]) => {
    const folder = /^\.\/dist\/(.*)\/index\.js$/.exec(file)?.[1];
    return folder ? [[folder, name + path.slice(1)]] : [];
  }),
);

function nameModulesAsImported({ converter }) {
  converter.on(Converter.EVENT_RESOLVE_BEGIN, ({ project }) => {
    for (const module of project.children) module.name = importNames.get(module.name);
  });
}

export default {
  entryPoints: [...importNames.keys()].map((folder) => `${folder}/index.ts`),
  plugin: [nameModulesAsImported],
  tsconfig: 'tsconfig.build.json',
  out: 'out/api',
  readme: 'none',
  disableSources: true,
  excludeInternal: true,
  validation: { notExported: false },
};
