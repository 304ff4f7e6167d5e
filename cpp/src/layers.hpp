// The namespace of each folder, and those whose names it may use without a prefix.
//
// api/ and measurements/ define the public classes, and so are in fockfit itself.
#pragma once

// clang-format off
namespace fockfit {

// The vocabulary of the whole core, beside that of backend/.
namespace linalg {}
namespace optimize {}
namespace sets {}
namespace checks {}
namespace maps {}
namespace losses {}
using namespace linalg; using namespace optimize; using namespace sets;
using namespace checks; using namespace maps; using namespace losses;

namespace models {}
namespace objective {}
namespace curvature { using namespace objective; }
namespace solvers { using namespace curvature; }
namespace streams { using namespace solvers; }
namespace calibration { using namespace solvers; }
namespace diagnostics { using namespace calibration; }
namespace intervals { using namespace calibration; using namespace models; }
namespace modelling { using namespace intervals; }
namespace sampling { using namespace modelling; }
namespace frames { using namespace modelling; }
namespace processes { using namespace frames; }
namespace chain { using namespace objective; }

}  // namespace fockfit
// clang-format on
