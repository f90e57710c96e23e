export { Layer } from './layer.ts';
export { autoMode, debugMode, testMode, trainMode } from './mode.ts';
export { outputShape, summary } from './summary.ts';

export { Chain, Maxout, PairwiseFusion, Parallel, SkipConnection } from './layers/containers.ts';
export type { Connection, Step } from './layers/containers.ts';
export { compact, type Compact, type CompactOptions } from './layers/compact.ts';
export type { AffineOptions } from './layers/affine.ts';
export type { Adapter } from './layers/adapter.ts';
export { Bilinear, Dense, Scale } from './layers/dense.ts';
export { Embedding, EmbeddingBag } from './layers/embedding.ts';
export type { EmbeddingBagOptions, EmbeddingOptions } from './layers/embedding.ts';
export { Conv, ConvTranspose, DepthwiseConv } from './layers/conv.ts';
export type { ConvLayerOptions, ConvTransposeLayerOptions } from './layers/conv.ts';
export {
  AdaptiveMaxPool,
  AdaptiveMeanPool,
  GlobalMaxPool,
  GlobalMeanPool,
  MaxPool,
  MeanPool,
} from './layers/pool.ts';
export { PixelShuffle, Upsample } from './layers/resample.ts';
export { GroupNorm, LayerNorm, RMSNorm, type NormOptions } from './layers/norm.ts';
export { BatchNorm, InstanceNorm, type ChannelNormOptions } from './layers/batch-norm.ts';
export { WeightNorm, type WeightNormOptions } from './layers/weight-norm.ts';
export { AlphaDropout, Dropout } from './layers/dropout.ts';
export { GRUCell, LSTMCell, RNNCell } from './layers/cells.ts';
export type { CellOptions, LSTMState, RNNCellOptions } from './layers/cells.ts';
export { GRU, LSTM, RNN, type RecurrentOptions, type SequenceOptions } from './layers/recurrent.ts';
export {
  TransformerBlock,
  type BlockContext,
  type TransformerBlockOptions,
} from './layers/transformer.ts';
export { MultiHeadAttention } from './layers/attention.ts';
export type { Masking, MultiHeadAttentionOptions } from './layers/attention.ts';

export {
  celu,
  elu,
  gelu,
  geluErf,
  glu,
  hardSigmoid,
  hardSwish,
  hardTanh,
  leakyRelu,
  lisht,
  logCosh,
  logSigmoid,
  mish,
  relu,
  relu6,
  selu,
  sigmoid,
  softplus,
  softShrink,
  softsign,
  swish,
  tanh,
  tanhShrink,
  type Activation,
} from './functional/activations.ts';
export { attention, type AttentionOptions } from './functional/attention.ts';
export { conv, convTranspose } from './functional/conv.ts';
export type { ConvOptions, ConvTransposeOptions } from './functional/conv.ts';
export { dropout, type DropoutOptions } from './functional/dropout.ts';
export { labelSmoothing, oneCold, oneHot } from './functional/labels.ts';
export { flatten } from './functional/linear.ts';
export { maxPool, meanPool, type MeanPoolOptions } from './functional/pool.ts';
export { pixelShuffle, upsample, type UpsampleOptions } from './functional/resample.ts';
export { logSoftmax, softmax } from './functional/softmax.ts';
export type { Pad, PerAxis, WindowOptions } from './functional/window.ts';

export type { LossOptions, Target } from './losses/loss.ts';
export {
  crossEntropy,
  logitCrossEntropy,
  type CrossEntropyOptions,
} from './losses/cross-entropy.ts';
export { ctc, type CtcOptions } from './losses/ctc.ts';
export { dice, focal, klDivergence, tversky } from './losses/categorical.ts';
export {
  binaryCrossEntropy,
  binaryFocal,
  hinge,
  huber,
  logitBinaryCrossEntropy,
  mae,
  mse,
  msle,
  poisson,
  siameseContrastive,
  squaredHinge,
  type Loss,
} from './losses/elementwise.ts';

export {
  glorotNormal,
  glorotUniform,
  identityInit,
  kaimingNormal,
  kaimingUniform,
  lecunNormal,
  orthogonal,
  sparseInit,
  truncatedNormal,
  type Init,
  type Initialiser,
} from './init.ts';

export { apply, destructure, params, state, type Plain } from './tree/explicit.ts';
export { freeze, parameterCount, thaw } from './tree/roles.ts';
export { loadState, stateDict } from './tree/state-dict.ts';
export { bf16, f16, f32, f64, layerMap, shareParameters } from './tree/surgery.ts';

export { lora, loraState, mergeLora, type LoraOptions, type PathPattern } from './tree/lora.ts';
export { quantize, type QuantizeOptions } from './tree/quantize.ts';

export { rotary, type RotaryOptions } from './functional/rotary.ts';
export { KvCache, type KvCacheOptions } from './kv-cache.ts';

export { gridSample, type GridSampleOptions } from './functional/grid-sample.ts';
export { colorJitter, type ColorJitterOptions } from './augment/colour.ts';
export { randomAffine, randomCrop, randomFlip } from './augment/geometry.ts';
export type {
  RandomAffineOptions,
  RandomCropOptions,
  RandomFlipOptions,
} from './augment/geometry.ts';
export { mixup, type MixupOptions } from './augment/mixup.ts';
