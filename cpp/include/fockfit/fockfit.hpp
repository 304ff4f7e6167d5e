// fockfit: certified reconstruction of bosonic states. This header includes all the others.
#pragma once

#include "fockfit/bootstrap.hpp"
#include "fockfit/chain.hpp"
#include "fockfit/core.hpp"
#include "fockfit/data.hpp"
#include "fockfit/design.hpp"
#include "fockfit/estimate.hpp"
#include "fockfit/model.hpp"
#include "fockfit/operators.hpp"
#include "fockfit/posterior.hpp"
#include "fockfit/process.hpp"
#include "fockfit/reconstruct.hpp"
#include "fockfit/series.hpp"
#include "fockfit/simulate.hpp"
#include "fockfit/stream.hpp"
#include "fockfit/vacuum.hpp"
