/** What each folder of the library may import, besides itself and packages. */
const layers = {
  ir: [],
  passes: ['ir'],
  codegen: ['ir'],
  runtime: ['ir'],
  compiler: ['ir', 'passes', 'codegen'],
  device: ['ir', 'compiler', 'runtime'],
  tracer: ['ir', 'passes', 'runtime', 'compiler', 'device'],
  nn: ['tracer'],
  train: ['tracer', 'nn'],
  formats: ['ir', 'tracer', 'nn', 'train'],
  math: ['tracer'],
  onnx: ['ir', 'tracer', 'nn', 'math', 'formats'],
  models: ['passes', 'tracer', 'nn', 'formats'],
};

/** The parts of tracer/. Each may import only those before it. */
const tracerParts = [
  'errors.ts',
  'ops/',
  'cell.ts',
  'outline/',
  'tracing/',
  'devices/',
  'tensor/',
  'trees/',
  'transforms/',
  'compile/',
  'internal.ts',
  'index.ts',
];
const inTracer = (parts) => `^tracer/(${parts.join('|')})`;

const library = `^(${Object.keys(layers).join('|')})/`;
const entryPoints =
  '^(tracer|nn|train|train/distributed|formats|math|onnx|models|passes|runtime)/index\\.ts$';

export default {
  forbidden: [
    ...Object.entries(layers).map(([folder, allowed]) => ({
      name: `${folder}-imports`,
      severity: 'error',
      from: { path: `^${folder}/` },
      to: { dependencyTypes: ['local'], pathNot: `^(${[folder, ...allowed].join('|')})/` },
    })),
    ...tracerParts.map((part, at) => ({
      name: `tracer-${part}-imports`,
      severity: 'error',
      from: { path: inTracer([part]) },
      to: { path: '^tracer/', pathNot: inTracer(tracerParts.slice(0, at + 1)) },
    })),
    {
      name: 'tracer-files-are-in-parts',
      severity: 'error',
      from: {},
      to: { path: '^tracer/', pathNot: inTracer(tracerParts) },
    },
    {
      name: 'library-imports-by-path',
      severity: 'error',
      from: { path: library },
      to: { dependencyTypes: ['aliased'] },
    },
    {
      name: 'users-import-entry-points',
      severity: 'error',
      from: { path: '^(cli|examples|bench)/' },
      to: { path: library, pathNot: entryPoints },
    },
    {
      name: 'models-import-entry-points',
      severity: 'error',
      from: { path: '^models/' },
      to: { path: library, pathNot: [entryPoints, '^models/'] },
    },
    {
      name: 'library-needs-no-dev-dependency',
      severity: 'error',
      from: { path: library },
      to: {
        dependencyTypes: ['npm-dev'],
        dependencyTypesNot: ['type-only', 'type-import', 'npm-peer'],
      },
    },
    { name: 'no-cycles', severity: 'error', from: {}, to: { circular: true } },
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    exclude: { path: '^(dist|out)/' },
    tsConfig: { fileName: 'tsconfig.json' },
    tsPreCompilationDeps: true,
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'default'] },
  },
};
